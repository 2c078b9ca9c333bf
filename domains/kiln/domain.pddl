; An electric kiln, which loses heat by radiation. Its ware sinters at a rate that grows steeply with the temperature.
; Hours, kelvins and kilowatts.
(define (domain kiln)
  (:requirements :fluents :time)
  (:functions (temp) (fired) (energy) (power) (clock) (capacity) (emission) (loss))
  (:derived (loss) (* (emission) (- (^ (/ (temp) 1000) 4) 0.0074)))
  (:action set-power
    :control (?p - number)
    :precondition (and (>= ?p 0) (<= ?p 12))
    :effect (assign (power) ?p))
  (:process heat
    :effect (and (increase (temp) (* #t (/ (- (power) (loss)) (capacity))))
                 (increase (fired) (* #t (exp (* 20000 (- (/ 1 1300) (/ 1 (temp)))))))
                 (increase (energy) (* #t (power)))
                 (increase (clock) #t)))
  (:constraint lining :condition (<= (temp) 1330)))
