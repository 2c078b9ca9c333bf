(define (problem ladder-2)
  (:domain convoys)
  (:objects c1 c2 - convoy n1 n2 s1 s2 - junction)
  (:init
    (= (pace) 40) (= (length n1 n2) 40) (= (users n1 n2) 0) (= (length s1 s2) 50) (= (users s1 s2) 0)
    (= (length n1 s1) 15) (= (users n1 s1) 0) (= (length s1 n1) 15) (= (users s1 n1) 0) (= (length n2 s2) 15)
    (= (users n2 s2) 0) (= (length s2 n2) 15) (= (users s2 n2) 0) (= (remaining c1) 0) (= (remaining c2) 0)
    (road n1 n2) (road s1 s2) (road n1 s1) (road s1 n1) (road n2 s2) (road s2 n2) (waiting c1 n1) (waiting c2 n1))
  (:goal (and
    (waiting c1 s2) (waiting c2 s2))))
