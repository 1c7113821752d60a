;; Searches a block of text, with vector instructions. The build assembles it into dist/scan.wasm.
(module
  (memory (export "memory") 17)

  ;; Looks for three bytes at fixed distances.
  ;; A probe is a byte in its low eight bits, and that byte's distance from the place in the rest. $a and $b are the rarest.
  ;; Gives the first place from $at on where all three hold, once $blur is set in the text's bytes. It may give one at or
  ;; past $end, and reads up to 64 bytes and the longest distance past it.
  (func (export "scan") (param $at i32) (param $end i32) (param $blur i32) (param $a i32) (param $b i32) (param $c i32)
    (result i32)
    (local $atA i32) (local $atB i32) (local $stop i32) (local $hits i32)
    (local $blurs v128) (local $as v128) (local $bs v128) (local $cs v128)
    (local.set $blurs (i8x16.splat (local.get $blur)))
    (local.set $as (i8x16.splat (local.get $a)))
    (local.set $bs (i8x16.splat (local.get $b)))
    (local.set $cs (i8x16.splat (local.get $c)))
    (local.set $a (i32.shr_u (local.get $a) (i32.const 8)))
    (local.set $b (i32.shr_u (local.get $b) (i32.const 8)))
    (local.set $c (i32.shr_u (local.get $c) (i32.const 8)))
    (loop $stretch
      (if (i32.ge_u (local.get $at) (local.get $end)) (then (return (local.get $end))))
      (local.set $atA (i32.add (local.get $at) (local.get $a)))
      (local.set $atB (i32.add (local.get $at) (local.get $b)))
      (local.set $stop (i32.add (local.get $at) (i32.const 64)))
      ;; Most stretches of 64 places have none where the two rarest probes hold, and are passed over with one test.
      (i8x16.bitmask (v128.or (v128.or (v128.or
        (v128.and (i8x16.eq (local.get $as) (v128.or (local.get $blurs) (v128.load (local.get $atA))))
                  (i8x16.eq (local.get $bs) (v128.or (local.get $blurs) (v128.load (local.get $atB)))))
        (v128.and (i8x16.eq (local.get $as) (v128.or (local.get $blurs) (v128.load offset=16 (local.get $atA))))
                  (i8x16.eq (local.get $bs) (v128.or (local.get $blurs) (v128.load offset=16 (local.get $atB))))))
        (v128.and (i8x16.eq (local.get $as) (v128.or (local.get $blurs) (v128.load offset=32 (local.get $atA))))
                  (i8x16.eq (local.get $bs) (v128.or (local.get $blurs) (v128.load offset=32 (local.get $atB))))))
        (v128.and (i8x16.eq (local.get $as) (v128.or (local.get $blurs) (v128.load offset=48 (local.get $atA))))
                  (i8x16.eq (local.get $bs) (v128.or (local.get $blurs) (v128.load offset=48 (local.get $atB)))))))
      (if (then (loop $part
        (local.set $hits (i8x16.bitmask (v128.and (v128.and
          (i8x16.eq (local.get $as) (v128.or (local.get $blurs) (v128.load (i32.add (local.get $at) (local.get $a)))))
          (i8x16.eq (local.get $bs) (v128.or (local.get $blurs) (v128.load (i32.add (local.get $at) (local.get $b))))))
          (i8x16.eq (local.get $cs) (v128.or (local.get $blurs) (v128.load (i32.add (local.get $at) (local.get $c))))))))
        (if (local.get $hits) (then (return (i32.add (local.get $at) (i32.ctz (local.get $hits))))))
        (local.set $at (i32.add (local.get $at) (i32.const 16)))
        (br_if $part (i32.lt_u (local.get $at) (local.get $stop))))))
      (local.set $at (local.get $stop))
      (br $stretch))
    (unreachable))

  ;; Counts the line ends from $at up to $end: each LF, and each CR that no LF follows. It reads up to sixteen bytes past $end.
  (func (export "countLineEnds") (param $at i32) (param $end i32) (result i32)
    (local $count i32) (local $ends i32) (local $bytes v128) (local $feeds v128) (local $returns v128)
    (local.set $feeds (i8x16.splat (i32.const 10)))
    (local.set $returns (i8x16.splat (i32.const 13)))
    (loop $next
      (local.set $bytes (v128.load (local.get $at)))
      (local.set $ends (i8x16.bitmask (v128.or
        (i8x16.eq (local.get $bytes) (local.get $feeds))
        (v128.andnot
          (i8x16.eq (local.get $bytes) (local.get $returns))
          (i8x16.eq (v128.load offset=1 (local.get $at)) (local.get $feeds))))))
      (if (i32.lt_u (i32.sub (local.get $end) (local.get $at)) (i32.const 16))
        (then (return (i32.add (local.get $count) (i32.popcnt (i32.and (local.get $ends)
          (i32.sub (i32.shl (i32.const 1) (i32.sub (local.get $end) (local.get $at))) (i32.const 1))))))))
      (local.set $count (i32.add (local.get $count) (i32.popcnt (local.get $ends))))
      (local.set $at (i32.add (local.get $at) (i32.const 16)))
      (br $next))
    (unreachable)))
