(define (problem gate-1000)
  (:domain sailplane)
  (:init
    (= (x) 0) (= (y) 400) (= (v) 38) (= (angle) 0) (= (brakes) 1) (= (g) 9.81) (= (trim) 30) (= (drag) 0.025))
  (:goal (and
    (>= (x) 1000) (<= (x) 1020) (>= (y) 365) (<= (y) 375))))
