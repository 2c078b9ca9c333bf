; Electric vans charge in a yard that shares one connection with a workshop. Hours, kW and kWh.
(define (domain van-yard)
  (:requirements :typing :fluents :time :negative-preconditions :timed-initial-literals)
  (:types van)
  (:predicates (parked ?v - van) (week-over))
  (:functions (energy ?v - van) (draw ?v - van) (workshop) (connection) (price) (bill))

  (:action set-charger
    :parameters (?v - van)
    :control (?kw - number)
    :precondition (and (>= ?kw 0) (<= ?kw 22))
    :effect (assign (draw ?v) ?kw))

  (:process charge
    :parameters (?v - van)
    :precondition (and (parked ?v) (not (week-over)))
    :effect (and (increase (energy ?v) (* #t 0.92 (draw ?v)))
                 (increase (bill) (* #t (price) (draw ?v)))))

  (:process deliver
    :parameters (?v - van)
    :precondition (and (not (parked ?v)) (not (week-over)))
    :effect (decrease (energy ?v) (* #t 6)))

  (:constraint battery
    :parameters (?v - van)
    :condition (and (>= (energy ?v) 10) (<= (energy ?v) 80)))

  (:constraint fuse
    :condition (<= (+ (workshop) (sum (?v - van) (draw ?v))) (connection))))
