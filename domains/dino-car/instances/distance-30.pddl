(define (problem distance-30)
  (:domain dino-car)
  (:init
    (= (position) 0) (= (speed) 0) (= (pedal) 0) (= (travel) 1) (= (clock) 0) (= (deadline) 45) (= (windy) 50))
  (:goal (and
    (>= (position) 30) (= (speed) 0))))
