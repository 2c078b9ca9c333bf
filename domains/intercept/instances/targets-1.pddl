(define (problem targets-1)
  (:domain intercept)
  (:objects t1 - target)
  (:init
    (= (approach) 300) (= (climb) 900) (= (launcher) 400) (= (reach) 20) (= (x t1) 2350) (= (altitude t1) 530)
    (= (height t1) 0))
  (:goal (and
    (caught t1))))
