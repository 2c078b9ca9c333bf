(define (problem distance-120)
  (:domain nonlinear-car)
  (:init
    (= (position) 0) (= (speed) 0) (= (pedal) 0) (= (travel) 6) (= (drag) 0.08))
  (:goal (and
    (parked) (>= (position) 119.5) (<= (position) 120.5))))
