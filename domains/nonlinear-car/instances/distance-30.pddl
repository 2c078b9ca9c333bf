(define (problem distance-30)
  (:domain nonlinear-car)
  (:init
    (= (position) 0) (= (speed) 0) (= (pedal) 0) (= (travel) 1) (= (drag) 0.08))
  (:goal (and
    (parked) (>= (position) 29.5) (<= (position) 30.5))))
