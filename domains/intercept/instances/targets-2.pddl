(define (problem targets-2)
  (:domain intercept)
  (:objects t1 t2 - target)
  (:init
    (= (approach) 300) (= (climb) 900) (= (launcher) 400) (= (reach) 20) (= (x t1) 2350) (= (altitude t1) 530)
    (= (height t1) 0) (= (x t2) 3700) (= (altitude t2) 660) (= (height t2) 0))
  (:goal (and
    (caught t1) (caught t2))))
