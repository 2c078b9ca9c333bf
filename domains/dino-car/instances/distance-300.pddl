(define (problem distance-300)
  (:domain dino-car)
  (:init
    (= (position) 0) (= (speed) 0) (= (pedal) 0) (= (travel) 3) (= (clock) 0) (= (deadline) 45) (= (windy) 50))
  (:goal (and
    (>= (position) 300) (= (speed) 0))))
