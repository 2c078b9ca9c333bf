(define (domain dino-car)
  (:requirements :fluents :time)
  (:functions (position) (speed) (pedal) (travel) (clock) (deadline) (windy))
  (:action press :parameters () :precondition (< (pedal) (travel)) :effect (increase (pedal) 1))
  (:action ease :parameters () :precondition (> (pedal) (- (travel))) :effect (decrease (pedal) 1))
  (:process roll
    :parameters ()
    :effect (and (increase (position) (* #t (speed))) (increase (speed) (* #t (pedal))) (increase (clock) (* #t 1))))
  (:process headwind
    :parameters ()
    :precondition (>= (speed) (windy))
    :effect (decrease (speed) (* #t (* 0.1 (^ (- (speed) (windy)) 2)))))
  (:constraint running :parameters () :condition (and (< (speed) (* 2 (windy))) (<= (clock) (deadline)))))
