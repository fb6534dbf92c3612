"""Order 6 as squares: E(6) = <ψ₃|D|ψ₃>. The derivation is in docs/internals/sixth-order.md."""
