(define (problem targets-3)
  (:domain intercept)
  (:objects t1 t2 t3 - target)
  (:init
    (= (approach) 300) (= (climb) 900) (= (launcher) 400) (= (reach) 20) (= (x t1) 2350) (= (altitude t1) 530)
    (= (height t1) 0) (= (x t2) 3700) (= (altitude t2) 660) (= (height t2) 0) (= (x t3) 5050) (= (altitude t3) 790)
    (= (height t3) 0))
  (:goal (and
    (caught t1) (caught t2) (caught t3))))
