(define (problem floor-15)
  (:domain agile-robot)
  (:objects walk sprint brake left right - gait)
  (:init
    (= (x) 2) (= (y) 13) (= (vx) 1) (= (vy) 0.4) (= (gain) 0) (= (spin) 0) (= (floor-size) 15) (= (gain-of walk) 0)
    (= (spin-of walk) 0) (= (gain-of sprint) 0.5) (= (spin-of sprint) 0) (= (gain-of brake) -2)
    (= (spin-of brake) 0) (= (gain-of left) 0) (= (spin-of left) 1) (= (gain-of right) 0) (= (spin-of right) -1))
  (:goal (and
    (>= (x) 12.7) (<= (x) 13.3) (>= (y) 1.7) (<= (y) 2.3) (>= (vx) -0.2) (<= (vx) 0.2) (>= (vy) -0.2) (<= (vy) 0.2))))
