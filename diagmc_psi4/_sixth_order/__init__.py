"""The sixth-order energy as a square of the third-order wavefunction: E(6) = <ψ₃|D|ψ₃>, connected.

D = E₀ − H₀ is the energy denominator, and t_n⁽ᵐ⁾ (`tn_m` in code) is the connected n-fold amplitude of order
m. Then

    ψ₃ = t₁⁽³⁾ + t₂⁽³⁾ + t₃⁽³⁾ + t₄⁽³⁾ + t₂⁽¹⁾ (t₁⁽²⁾ + t₂⁽²⁾ + t₃⁽²⁾) + (t₂⁽¹⁾)³/6,

and the square falls apart by excitation level. Throughout this folder g = D t₂⁽¹⁾ = <ij||ab>. All indices are
spin orbitals: i to n are occupied, and a to f virtual. docs/internals/sixth-order.md has the derivation.

    stored.py               the exact terms that need only singles and doubles
    contracted_triples.py   the exact terms that contract t₃⁽²⁾, at a cost of N⁷
    third_order_triples.py  samples the triples and quintuples
    quadruples.py           samples the connected quadruples
    hexagon.py              samples the one costly diagram of the hextuples
"""
