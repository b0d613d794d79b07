using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>A penalty on the coordinates of a working set: each one's own term, and the terms of their blocks.</summary>
internal sealed class SetPenalty
{
    /// <summary>The share of a step over which a block's slope along it is measured.</summary>
    private const double Probe = 1e-6;

    private readonly bool[]? _isInBlock;

    public SetPenalty(PenaltyTerm[] terms, BlockTerm[] blocks)
    {
        (Terms, Blocks, _isInBlock) = (terms, blocks, blocks.Length == 0 ? null : new bool[terms.Length]);
        foreach (var block in blocks)
        {
            foreach (var i in block.Places)
                _isInBlock![i] = true;
        }
    }

    public PenaltyTerm[] Terms { get; }

    public BlockTerm[] Blocks { get; }

    [MethodImpl(Jit.Inline)]
    public bool IsInBlock(int i) => _isInBlock is not null && _isInBlock[i];

    /// <inheritdoc cref="PenaltyTerm.IsUnpenalized"/>
    public bool IsUnpenalized(int i) => Terms[i].IsUnpenalized && !IsInBlock(i);

    /// <summary>R(x)</summary>
    [MethodImpl(Jit.Hot)]
    public double Value(ReadOnlySpan<double> x)
    {
        double sum = 0;
        for (var i = 0; i < Terms.Length; i++)
            sum += Terms[i].Value(x[i]);
        return sum + BlockValues(x);
    }

    /// <summary>R(to) − R(from), without the rounding of either.</summary>
    [MethodImpl(Jit.Hot)]
    public double Change(ReadOnlySpan<double> from, ReadOnlySpan<double> to)
    {
        double change = 0;
        for (var i = 0; i < Terms.Length; i++)
            change += Terms[i].Value(to[i]) - Terms[i].Value(from[i]);
        foreach (var block in Blocks)
            change += block.Value(to) - block.Value(from);
        return change;
    }

    /// <summary>
    /// R(x + length·step) and its slope as the length grows. Both are infinite once a step longer than 1 leaves the bounds.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public (double Value, double Slope) Along(double[] x, double[] step, double length)
    {
        double value = 0,
            slope = 0;
        for (var i = 0; i < Terms.Length; i++)
        {
            var moved = x[i] + length * step[i];
            if (length > 1 && Terms[i].Clamp(moved) != moved)
                return (double.PositiveInfinity, double.PositiveInfinity);
            value += Terms[i].Value(moved);
            slope += Terms[i].SlopeAlong(moved, step[i]);
        }
        if (Blocks.Length == 0)
            return (value, slope);

        // A step's kinks are at its two ends, so the difference must not reach over either.
        var (point, probe) = ((double[])x.Clone(), length is > 0.5 and < 1 ? -Probe : Probe);
        Vectors.AddScaled(length, step, point);
        var joint = BlockValues(point);
        Vectors.AddScaled(probe, step, point);
        return (value + joint, slope + (BlockValues(point) - joint) / probe);
    }

    /// <inheritdoc cref="BlockTerm.Admit"/>
    public void Admit(Span<double> curvatures)
    {
        foreach (var block in Blocks)
            block.Admit(curvatures);
    }

    /// <summary>The y that minimizes R(y) + Σ (curvatureⱼ/2)·yⱼ² − dualⱼ·yⱼ, for admitted curvatures.</summary>
    [MethodImpl(Jit.Hot)]
    public void Minimize(ReadOnlySpan<double> duals, ReadOnlySpan<double> curvatures, Span<double> y)
    {
        for (var i = 0; i < Terms.Length; i++)
            y[i] = Terms[i].Minimize(duals[i], curvatures[i]);
        foreach (var block in Blocks)
            block.Minimize(duals, curvatures, y);
    }

    /// <summary>
    /// The squared distance of the loss's slopes from those at which x would be optimal, with each coordinate's part divided by its
    /// curvature if any are given.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public double Residual(ReadOnlySpan<double> x, ReadOnlySpan<double> slopes, ReadOnlySpan<double> curvatures = default)
    {
        double residual = 0;
        for (var i = 0; i < Terms.Length; i++)
        {
            if (Terms[i].Descent(x[i], slopes[i]) is > 0 and var descent && !IsInBlock(i))
                residual += descent * descent / (curvatures.IsEmpty ? 1 : curvatures[i] + Terms[i].Curvature);
        }
        foreach (var block in Blocks)
        {
            double total = 0;
            foreach (var i in block.Places)
                total += curvatures.IsEmpty ? 1 : curvatures[i] + Terms[i].Curvature;
            residual += block.SquaredDistance(x, slopes) * block.Places.Length / total;
        }
        return residual;
    }

    /// <summary>The largest share, up to 1, of the loss's slopes at which R* is finite without the help of l2.</summary>
    [MethodImpl(Jit.Hot)]
    public double DualScale(ReadOnlySpan<double> slopes)
    {
        double scale = 1;
        for (var i = 0; i < Terms.Length; i++)
        {
            if (Terms[i].DualScale(-slopes[i]) is var own && own < scale && !IsInBlock(i))
                scale = own;
        }
        foreach (var block in Blocks)
            scale = Math.Min(scale, block.DualScale(slopes));
        return scale;
    }

    /// <summary>R* at −<paramref name="scale"/> times the loss's slopes.</summary>
    [MethodImpl(Jit.Hot)]
    public double Conjugate(ReadOnlySpan<double> slopes, double scale)
    {
        double sum = 0;
        for (var i = 0; i < Terms.Length; i++)
            sum += IsInBlock(i) ? 0 : Terms[i].Conjugate(-scale * slopes[i]);
        foreach (var block in Blocks)
            sum += block.Conjugate(slopes, scale);
        return sum;
    }

    private double BlockValues(ReadOnlySpan<double> x)
    {
        double sum = 0;
        foreach (var block in Blocks)
            sum += block.Value(x);
        return sum;
    }
}
