(define (problem height-200)
  (:domain powered-descent)
  (:init
    (= (height) 200) (= (sink) 0) (= (mass) 10000) (= (dry-mass) 5000) (= (gravity) 9.8) (= (exhaust) 3000)
    (= (flow) 55))
  (:goal (and
    (down))))
