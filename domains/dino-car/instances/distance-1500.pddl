(define (problem distance-1500)
  (:domain dino-car)
  (:init
    (= (position) 0) (= (speed) 0) (= (pedal) 0) (= (travel) 6) (= (clock) 0) (= (deadline) 45) (= (windy) 50))
  (:goal (and
    (>= (position) 1500) (= (speed) 0))))
