(define (problem gate-2000)
  (:domain sailplane)
  (:init
    (= (x) 0) (= (y) 400) (= (v) 38) (= (angle) 0) (= (brakes) 1) (= (g) 9.81) (= (trim) 30) (= (drag) 0.025))
  (:goal (and
    (>= (x) 2000) (<= (x) 2020) (>= (y) 315) (<= (y) 325))))
