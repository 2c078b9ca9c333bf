(define (domain sailplane)
  (:requirements :fluents :time)
  (:functions (x) (y) (v) (angle) (brakes) (g) (trim) (drag))
  (:action open-brakes :parameters () :precondition (= (brakes) 1) :effect (assign (brakes) 3))
  (:action close-brakes :parameters () :precondition (= (brakes) 3) :effect (assign (brakes) 1))
  (:process glide
    :parameters ()
    :effect (and
      (decrease (v) (* #t (* (g) (+ (sin (angle)) (* (brakes) (drag) (^ (/ (v) (trim)) 2))))))
      (increase (angle) (* #t (* (g) (- (/ (v) (* (trim) (trim))) (/ (cos (angle)) (v))))))
      (increase (x) (* #t (* (v) (cos (angle)))))
      (increase (y) (* #t (* (v) (sin (angle)))))))
  (:constraint aloft :parameters () :condition (and (>= (y) 0) (>= (v) 5))))
