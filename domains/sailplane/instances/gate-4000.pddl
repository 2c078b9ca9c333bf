(define (problem gate-4000)
  (:domain sailplane)
  (:init
    (= (x) 0) (= (y) 400) (= (v) 38) (= (angle) 0) (= (brakes) 1) (= (g) 9.81) (= (trim) 30) (= (drag) 0.025))
  (:goal (and
    (>= (x) 4000) (<= (x) 4020) (>= (y) 215) (<= (y) 225))))
