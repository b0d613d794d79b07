using System.Numerics;

namespace ProxSqn.Tests.Penalties;

internal static class Orthogonal
{
    /// <summary>Up to seven columns of a Hadamard matrix. With squared loss, the answer is the penalty's prox at the effects.</summary>
    public static Table Table(double[] effects) =>
        Draws.Rows(
            LossKind.Squared,
            8,
            i =>
            {
                var x = effects.Select((_, j) => 1.0 - 2 * (BitOperations.PopCount((uint)(i & (j + 1))) % 2)).ToArray();
                return (x, 10 + x.Zip(effects, (value, effect) => value * effect).Sum());
            }
        );
}
