(define (problem distance-60)
  (:domain nonlinear-car)
  (:init
    (= (position) 0) (= (speed) 0) (= (pedal) 0) (= (travel) 3) (= (drag) 0.08))
  (:goal (and
    (parked) (>= (position) 59.5) (<= (position) 60.5))))
