using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>One lane's buffers, in which it takes a chunk of rows to margins, and to the loss and its derivatives.</summary>
internal sealed class RowEvaluator : IDisposable
{
    private readonly Loss _loss;
    private readonly OutputsLoss? _outputs;
    private readonly int _stride,
        _rows;
    private readonly Rented<double> _buffer;

    public RowEvaluator(Problem problem)
    {
        (_loss, _stride, _rows) = (problem.Loss, problem.Stride, RowSource.ChunkRows(problem.Stride));
        _outputs = _loss as OutputsLoss;
        _buffer = problem.Resources.Arena.Array<double>(_rows * ((_outputs is null ? 4L : 5L) * _stride + 4));
    }

    /// <summary>A number for each row.</summary>
    public Span<double> Scratch => PerRow(2);

    /// <inheritdoc cref="Scratch"/>
    public Span<double> MoreScratch => PerRow(3);

    /// <summary>A second array shaped like the margins of so many rows.</summary>
    public Span<double> Changes(int rows) => PerOutput(3)[..(rows * _stride)];

    public LossChunk Evaluate(RowChunks chunk, Predictor predictor) => Evaluate(chunk.Rows, chunk.Labels, chunk.Offsets, predictor);

    [MethodImpl(Jit.Hot)]
    public LossChunk Evaluate(in RowMatrix rows, ReadOnlySpan<double> labels, ReadOnlySpan<double> offsets, Predictor predictor)
    {
        var chunk = Prepare(labels);
        predictor.Multiply(rows, PerOutput(0));
        Vectors.AddScaled(1, offsets, chunk.Margins);
        _loss.Evaluate(chunk);
        return chunk;
    }

    /// <summary>A chunk with these labels, whose margins are still to be filled in.</summary>
    [MethodImpl(Jit.Kernel)]
    public LossChunk Prepare(ReadOnlySpan<double> labels)
    {
        if (_outputs is not null)
            return Prepare(labels, _outputs);
        int rows = Simd.RoundUp(labels.Length),
            outputs = Simd.RoundUp(labels.Length * _stride);
        var chunk = new LossChunk(
            labels.Length,
            PerRow(0)[..rows],
            PerOutput(0)[..outputs],
            PerRow(1)[..rows],
            PerOutput(1)[..outputs],
            PerOutput(2)[..outputs]
        );
        chunk.Labels.AsVectors()[^1] = chunk.Values.AsVectors()[^1] = chunk.Margins.AsVectors()[^1] = default;
        labels.CopyTo(chunk.Labels);
        return chunk;
    }

    /// <summary>How much each margin changes along a direction, in <see cref="Changes"/>.</summary>
    public Span<double> Project(in RowMatrix rows, Predictor direction)
    {
        direction.Multiply(rows, PerOutput(3));
        return Changes(rows.Count);
    }

    /// <summary><see cref="Changes"/>, padded like a chunk's margins.</summary>
    public Span<double> PaddedChanges(in LossChunk chunk) => PerOutput(3)[..chunk.Margins.Length];

    /// <summary>Σ weightᵢ·aᵢ·bᵢ for two arrays shaped like the margins.</summary>
    [MethodImpl(Jit.Hot)]
    public double WeightedDot(ReadOnlySpan<double> weights, ReadOnlySpan<double> a, ReadOnlySpan<double> b)
    {
        var products = MoreScratch;
        if (_stride == 1)
            Vectors.Multiply(a[..weights.Length], b, products);
        for (var i = 0; _stride > 1 && i < weights.Length; i++)
            products[i] = Vectors.Dot(a.Slice(i * _stride, _stride), b[(i * _stride)..]);
        return Vectors.Dot(weights, products);
    }

    public void Dispose() => _buffer.Dispose();

    [MethodImpl(Jit.Hot)]
    private LossChunk Prepare(ReadOnlySpan<double> labels, OutputsLoss loss)
    {
        var count = labels.Length / loss.Labels.Width;
        var all = ..(count * _stride);
        loss.Unpack(labels, PerOutput(4)[all]);
        return new(count, PerOutput(4)[all], PerOutput(0)[all], PerRow(1)[..count], PerOutput(1)[all], PerOutput(2)[all]);
    }

    [MethodImpl(Jit.Inline)]
    private Span<double> PerRow(int part) => _buffer.Span.Slice(part * _rows, _rows);

    [MethodImpl(Jit.Inline)]
    private Span<double> PerOutput(int part) => _buffer.Span.Slice((4 + part * _stride) * _rows, _rows * _stride);
}
