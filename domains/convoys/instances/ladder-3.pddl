(define (problem ladder-3)
  (:domain convoys)
  (:objects c1 c2 c3 - convoy n1 n2 n3 s1 s2 s3 - junction)
  (:init
    (= (pace) 40) (= (length n1 n2) 40) (= (users n1 n2) 0) (= (length n2 n3) 50) (= (users n2 n3) 0)
    (= (length s1 s2) 50) (= (users s1 s2) 0) (= (length s2 s3) 30) (= (users s2 s3) 0) (= (length n1 s1) 15)
    (= (users n1 s1) 0) (= (length s1 n1) 15) (= (users s1 n1) 0) (= (length n2 s2) 15) (= (users n2 s2) 0)
    (= (length s2 n2) 15) (= (users s2 n2) 0) (= (length n3 s3) 15) (= (users n3 s3) 0) (= (length s3 n3) 15)
    (= (users s3 n3) 0) (= (remaining c1) 0) (= (remaining c2) 0) (= (remaining c3) 0) (road n1 n2) (road n2 n3)
    (road s1 s2) (road s2 s3) (road n1 s1) (road s1 n1) (road n2 s2) (road s2 n2) (road n3 s3) (road s3 n3)
    (waiting c1 n1) (waiting c2 n1) (waiting c3 n1))
  (:goal (and
    (waiting c1 s3) (waiting c2 s3) (waiting c3 s3))))
