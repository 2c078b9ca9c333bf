; A rocket sled with quadratic drag. Its engine pushes, pulls or is off. Metres and seconds.
(define (domain sled)
  (:requirements :fluents :time)
  (:functions (x) (v) (force) (thrust) (drag))
  (:action push :precondition (<= (force) 0) :effect (assign (force) (thrust)))
  (:action pull :precondition (>= (force) 0) :effect (assign (force) (- (thrust))))
  (:action cut :precondition (not (= (force) 0)) :effect (assign (force) 0))
  (:process slide
    :effect (and (increase (x) (* #t (v))) (increase (v) (* #t (- (force) (* (drag) (v) (v)))))))
  (:constraint forward :condition (>= (v) 0)))
