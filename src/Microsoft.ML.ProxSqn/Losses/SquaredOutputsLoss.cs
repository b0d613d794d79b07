using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>Σₖ ½ (zₖ − yₖ/sₖ)², where sₖ is 1, or with <paramref name="standardizes"/> the output's spread.</summary>
internal sealed class SquaredOutputsLoss(bool standardizes) : OutputsLoss(new SquaredErrorLoss(), areTags: false)
{
    private double[]? _inverseUnits;

    /// <summary>An output's deviation about the model without features.</summary>
    public static double SpreadOf(OutputStatistics output, bool hasBias) =>
        Math.Sqrt(output.Variance + (hasBias ? 0 : output.Mean * output.Mean));

    /// <summary>The first rows that it meets are all of them, and set the units for every fold.</summary>
    public override OutputsLoss For(ColumnStatistics labels, bool hasBias) =>
        !standardizes || _inverseUnits is not null
            ? this
            : Changed<SquaredOutputsLoss>(other =>
                other._inverseUnits = Array.ConvertAll(
                    labels.Outputs,
                    output => 1 / (SpreadOf(output, hasBias) is > 0 and var spread ? spread : Math.Max(1, Math.Abs(output.Mean)))
                )
            );

    public override double UnitOf(int output) => 1 / _inverseUnits?[First + output] ?? 1;

    [MethodImpl(Jit.Hot)]
    public override void Unpack(ReadOnlySpan<double> stored, Span<double> labels)
    {
        base.Unpack(stored, labels);
        for (int row = 0, stride = Stride; _inverseUnits is not null && row < labels.Length; row += stride)
            Vectors.Multiply(_inverseUnits.AsSpan(First, Outputs), labels[row..], labels[row..]);
    }

    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts) => 0.5 * Vectors.Dot(shifts, shifts);

    public override double BestBias(ColumnStatistics labels, int output) => labels.Outputs[First + output].Mean / UnitOf(output);

    /// <summary>The root mean square of the outputs' own.</summary>
    public override double Spread(ColumnStatistics labels, bool hasBias) =>
        Math.Sqrt(SquaredSpreads(labels, hasBias) / Outputs) is > 0 and var spread ? spread : 1;

    /// <summary>Residuals of 1e-13 of the label are what rounding leaves of a constant one.</summary>
    public override double Negligible(ColumnStatistics labels, bool hasBias) => 1e-26 * SquaredSpreads(labels, hasBias: false);

    private double SquaredSpreads(ColumnStatistics labels, bool hasBias) =>
        Enumerable.Range(0, Outputs).Sum(k => Math.Pow(SpreadOf(labels.Outputs[First + k], hasBias) / UnitOf(k), 2));
}
