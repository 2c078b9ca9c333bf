(define (problem behind-1000)
  (:domain rendezvous)
  (:objects up down fore aft - thruster)
  (:init
    (= (x) -100) (= (y) -1000) (= (vx) 0) (= (vy) 0) (= (ax) 0) (= (ay) 0) (= (timer) 0) (= (n) 0.0011)
    (= (burn-time) 50) (= (range) 5000) (= (push-x up) 0.004) (= (push-y up) 0) (= (push-x down) -0.004)
    (= (push-y down) 0) (= (push-x fore) 0) (= (push-y fore) 0.004) (= (push-x aft) 0) (= (push-y aft) -0.004))
  (:goal (and
    (>= (x) -50) (<= (x) 50) (>= (y) -50) (<= (y) 50) (>= (vx) -0.2) (<= (vx) 0.2) (>= (vy) -0.2) (<= (vy) 0.2))))
