(define (problem open-sea)
  (:domain zermelo)
  (:init
    (= (x) 1200) (= (y) 1200) (= (heading) 0.7) (= (rudder) 0) (= (speed) 5) (= (agility) 0.005) (= (size) 10000)
    (= (wind-x) 0.6) (= (wind-y) -0.5) (= (swirl) 1.2) (= (swirl-length) 2000))
  (:goal (and
    (>= (x) 8000) (<= (x) 9000) (>= (y) 8000) (<= (y) 9000))))
