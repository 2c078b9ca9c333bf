(define (domain agile-robot)
  (:requirements :typing :fluents :time)
  (:types gait)
  (:functions (x) (y) (vx) (vy) (gain) (spin) (floor-size) (gain-of ?g - gait) (spin-of ?g - gait))
  (:action adopt :parameters (?g - gait) :effect (and (assign (gain) (gain-of ?g)) (assign (spin) (spin-of ?g))))
  (:process run
    :parameters ()
    :effect (and
      (increase (x) (* #t (vx)))
      (increase (y) (* #t (vy)))
      (increase (vx) (* #t (- (* (gain) (vx)) (* (spin) (vy)))))
      (increase (vy) (* #t (+ (* (gain) (vy)) (* (spin) (vx)))))))
  (:constraint on-floor
    :parameters ()
    :condition (and (>= (x) 0) (<= (x) (floor-size)) (>= (y) 0) (<= (y) (floor-size)))))
