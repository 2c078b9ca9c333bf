(define (domain rendezvous)
  (:requirements :typing :fluents :time :negative-preconditions)
  (:types thruster)
  (:predicates (burning))
  (:functions (x) (y) (vx) (vy) (ax) (ay) (timer) (n) (burn-time) (range) (push-x ?t - thruster) (push-y ?t - thruster))
  (:action burn
    :parameters (?t - thruster)
    :precondition (not (burning))
    :effect (and (burning) (assign (timer) (burn-time)) (assign (ax) (push-x ?t)) (assign (ay) (push-y ?t))))
  (:process count-down :parameters () :precondition (burning) :effect (decrease (timer) (* #t 1)))
  (:event cut-off
    :parameters ()
    :precondition (and (burning) (<= (timer) 0))
    :effect (and (not (burning)) (assign (ax) 0) (assign (ay) 0)))
  (:process orbit
    :parameters ()
    :effect (and
      (increase (x) (* #t (vx)))
      (increase (y) (* #t (vy)))
      (increase (vx) (* #t (+ (* 3 (n) (n) (x)) (* 2 (n) (vy)) (ax))))
      (increase (vy) (* #t (- (ay) (* 2 (n) (vx)))))))
  (:constraint in-range
    :parameters ()
    :condition (and (<= (- (range)) (x)) (<= (x) (range)) (<= (- (range)) (y)) (<= (y) (range)))))
