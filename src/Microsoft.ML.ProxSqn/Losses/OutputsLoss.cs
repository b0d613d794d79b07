using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>The sum of one loss over a run of a vector label's outputs, each with a margin of its own.</summary>
internal abstract class OutputsLoss : Loss
{
    /// <summary>The margins that the single loss gets at a time.</summary>
    private const int Piece = 512;

    private readonly Loss _single;
    private LabelLayout _layout;
    private int _outputs;

    // All bits set for each margin that counts.
    private Vector512<double>[] _counted = [];

    /// <summary>It has a few outputs, until <see cref="Of"/> says how many.</summary>
    protected OutputsLoss(Loss single, bool areTags)
    {
        (_single, _layout, _outputs) = (single, new LabelLayout(3, areTags), 3);
        MarkCounted();
    }

    public override LabelDomain Domain => _layout.AreTags ? LabelDomain.Tags : LabelDomain.Numbers;

    public override LabelLayout Labels => _layout;

    public override int Outputs => _outputs;

    /// <summary>The label's output that is its first.</summary>
    public int First { get; private set; }

    public override double Reach => _single.Reach;

    public override double? LargestCurvature => _single.LargestCurvature;

    public override bool Saturates => _single.Saturates;

    /// <summary>The loss of all outputs of a label that has so many.</summary>
    public OutputsLoss Of(int outputs) =>
        Changed<OutputsLoss>(other => (other._layout, other._outputs) = (_layout with { Outputs = outputs }, outputs));

    /// <summary>The loss of some of its outputs.</summary>
    public OutputsLoss Slice(int first, int count) => Changed<OutputsLoss>(other => (other.First, other._outputs) = (First + first, count));

    /// <summary>The loss for training rows with these statistics.</summary>
    public abstract OutputsLoss For(ColumnStatistics labels, bool hasBias);

    /// <summary>Whether its best bias alone takes an output's loss to nothing, so that it is left out.</summary>
    public virtual bool IsSettled(int output) => false;

    /// <summary>What a margin of 1 is in the output's own units.</summary>
    public virtual double UnitOf(int output) => 1;

    /// <summary>Lowers the values of the held-out rows by what the training rows could not have taught.</summary>
    public virtual void Discount(in LossChunk chunk, ReadOnlySpan<double> heldOutWeights) { }

    /// <summary>Lays the stored labels of some rows out like their margins.</summary>
    [MethodImpl(Jit.Hot)]
    public virtual void Unpack(ReadOnlySpan<double> stored, Span<double> labels)
    {
        for (int at = 0, row = 0, width = _layout.Width, stride = Stride; at < stored.Length; at += width, row += stride)
        {
            labels.Slice(row, stride).AsVectors()[^1] = default;
            _layout.Unpack(stored.Slice(at, width), First, labels.Slice(row, _outputs));
        }
    }

    [MethodImpl(Jit.Kernel)]
    public override void Evaluate(in LossChunk chunk)
    {
        Span<double> scratch = stackalloc double[Piece];
        var (counted, row, place, sum) = (_counted, 0, 0, Vector512<double>.Zero);
        for (var first = 0; first < chunk.Margins.Length; first += Piece)
        {
            var count = Math.Min(Piece, chunk.Margins.Length - first);
            var piece = new LossChunk(
                count,
                chunk.Labels.Slice(first, count),
                chunk.Margins.Slice(first, count),
                scratch[..count],
                chunk.Slopes.Slice(first, count),
                chunk.Curvatures.Slice(first, count)
            );
            _single.Evaluate(piece);
            Span<Vector512<double>> values = piece.Values.AsVectors(),
                slopes = piece.Slopes.AsVectors(),
                curvatures = piece.Curvatures.AsVectors();
            for (var i = 0; i < values.Length; i++)
            {
                sum += values[i] & counted[place];
                slopes[i] &= counted[place];
                curvatures[i] &= counted[place];
                if (++place == counted.Length)
                    (chunk.Values[row++], place, sum) = (Simd.Sum(sum), 0, default);
            }
        }
    }

    [MethodImpl(Jit.Kernel)]
    public override void Smooth(in LossChunk chunk, Span<double> changes)
    {
        _single.Smooth(chunk, changes);
        var curvatures = chunk.Curvatures.AsVectors();
        for (var i = 0; i < curvatures.Length; i++)
            curvatures[i] &= _counted[i % _counted.Length];
    }

    [MethodImpl(Jit.Hot)]
    public override ReadOnlySpan<double> Traces(in LossChunk chunk, Span<double> scratch)
    {
        for (int i = 0, stride = Stride; i < chunk.Count; i++)
            scratch[i] = Vectors.Sum(chunk.Curvatures.Slice(i * stride, stride));
        return scratch[..chunk.Count];
    }

    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts)
    {
        double gap = 0;
        for (var k = 0; k < _outputs; k++)
            gap += shifts[k] == 0 ? 0 : _single.FenchelGap(chunk, row * shifts.Length + k, shifts[k..]);
        return gap;
    }

    public override double TypicalSlope(double nullLoss, double meanCurvature) =>
        _single.TypicalSlope(nullLoss / _outputs, meanCurvature / _outputs);

    /// <summary>A copy, with a change.</summary>
    protected TLoss Changed<TLoss>(Action<TLoss> change)
        where TLoss : OutputsLoss
    {
        var other = (TLoss)MemberwiseClone();
        change(other);
        ((OutputsLoss)other).MarkCounted();
        return other;
    }

    private void MarkCounted()
    {
        _counted = new Vector512<double>[Simd.RoundUp(_outputs) / Simd.Width];
        for (var k = 0; k < _outputs; k++)
            _counted[k / Simd.Width] = _counted[k / Simd.Width]
                .WithElement(k % Simd.Width, IsSettled(k) ? 0 : BitConverter.Int64BitsToDouble(-1));
    }
}
