(define (problem rescue)
  (:domain lifeguard)
  (:objects sand water - ground)
  (:init
    (standing) (= (x) 0) (= (y) 0)
    (= (top-speed sand) 4) (= (near sand) 0) (= (far sand) 30)
    (= (top-speed water) 3) (= (near water) 30) (= (far water) 100))
  (:goal (and (= (x) 70) (= (y) 70)))
  (:metric minimize (total-time)))
