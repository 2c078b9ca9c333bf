; A lifeguard crosses the sand and then the water, each at a velocity of her choice. Metres and seconds.
(define (domain lifeguard)
  (:requirements :typing :fluents :durative-actions :duration-inequalities :continuous-effects)
  (:types ground)
  (:predicates (standing))
  (:functions (x) (y) (top-speed ?g - ground) (near ?g - ground) (far ?g - ground))
  (:durative-action move
    :parameters (?g - ground)
    :control (?vx ?vy - number)
    :duration (and (>= ?duration 0.1) (<= ?duration 60))
    :condition (and
      (at start (standing))
      (at start (and (>= ?vx -5) (<= ?vx 5) (>= ?vy -5) (<= ?vy 5)))
      (at start (<= (+ (^ ?vx 2) (^ ?vy 2)) (^ (top-speed ?g) 2)))
      (over all (and (>= (y) (near ?g)) (<= (y) (far ?g)))))
    :effect (and
      (at start (not (standing))) (at end (standing))
      (increase (x) (* #t ?vx)) (increase (y) (* #t ?vy)))))
