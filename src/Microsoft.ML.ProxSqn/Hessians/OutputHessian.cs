using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The Hessian of outputs that are not coupled, as a matrix for each on its own columns. With a quadratic loss they are all the same
/// XᵀX, so one matrix on all their columns serves every output.
/// </summary>
internal sealed unsafe class OutputHessian<T> : Hessian
    where T : unmanaged, INumberBase<T>
{
    private readonly Resources _resources;
    private readonly WeightedGram<T>[] _matrices;
    private readonly List<int>[] _members;

    // Each coordinate's output and its place in that one's matrix, and where each output's part of a product starts.
    private readonly int[] _outputs,
        _places,
        _hits,
        _starts;

    /// <param name="sample">The rows.</param>
    /// <param name="work">Roughly the nanoseconds that building takes.</param>
    public OutputHessian(HessianSample sample, double work)
    {
        var (set, outputs) = (sample.Set, sample.Set.Problem.Loss.Outputs);
        (_resources, _outputs, _matrices, _starts) = (
            sample.Rows.Resources,
            set.Outputs,
            new WeightedGram<T>[outputs],
            new int[outputs + 1]
        );
        (_places, _hits, Diagonal) = (new int[set.Count], new int[set.Count], new double[set.Count]);
        _members = [.. _matrices.Select(_ => new List<int>())];
        for (var i = 0; i < set.Count; i++)
            _members[_outputs[i]].Add(i);

        var single = set.Problem.WithOutputs(new SquaredErrorLoss(), null);
        if (set.Problem.Loss.IsQuadratic)
        {
            var columns = SetOf(set.DistinctColumns());
            var shared = new WeightedGram<T>(columns, sample.Rows, work, sample.Measure);
            for (var k = 0; k < outputs; k++)
                Adopt(k, columns, shared);
        }
        else
        {
            // Ranks add up their matrices one after another.
            sample.Measure();
            _resources.ForRanges(
                outputs,
                sample.Rows.Cluster is null ? Math.Min(outputs, Ranges.Parts(work)) : 1,
                (_, first, end) =>
                {
                    for (var k = first; k < end; k++)
                    {
                        var columns = SetOf(_members[k].ConvertAll(i => set.Columns[i]));
                        Adopt(
                            k,
                            columns,
                            new(
                                columns,
                                sample.Rows,
                                work / outputs,
                                (lanes, visit) => sample.Rows.Sweep(lanes, 1, chunks => Show(sample, k, chunks, visit))
                            )
                        );
                    }
                }
            );
        }
        for (var k = 0; k < outputs; k++)
            _starts[k + 1] = _starts[k] + Simd.RoundUp(_matrices[k].Matrix.Size);

        WorkingSet SetOf(List<int> columns) => new(single, columns, Penalty.Holding(single.Penalties, Movable.None));

        void Adopt(int output, WorkingSet columns, WeightedGram<T> matrix)
        {
            _matrices[output] = matrix;
            foreach (var i in _members[output])
            {
                var own = columns.IndexOf(set.Columns[i], 0);
                (_places[i], _hits[i], Diagonal[i]) = (matrix.Places[own], matrix.Hits(own), Math.Max(0, matrix[own, own]));
            }
        }
    }

    public override double[] Diagonal { get; }

    public override double Rounding => typeof(T) == typeof(float) ? 1e-5 : 1e-12;

    public override double ColumnCost => 0;

    public override int Hits(int i) => _hits[i];

    public override void Multiply(double[] direction, double[] product, bool[]? wanted = null)
    {
        using var total = _resources.Arena.Zeros<double>(_starts[^1]);
        _resources.ForRanges(
            _members.Length,
            Math.Min(_members.Length, Ranges.Parts(0.1 * _places.Length * _starts[^1] / _members.Length)),
            (_, first, end) =>
            {
                for (var k = first; k < end; k++)
                    Multiply(k, direction, total.Span[_starts[k].._starts[k + 1]], product);
            }
        );
    }

    public override HessianProduct NewProduct() => new Product(this);

    public override void Dispose()
    {
        foreach (var matrix in _matrices)
            matrix.Dispose();
    }

    /// <summary>Hands a lane's rows on, with one output's curvatures.</summary>
    [MethodImpl(Jit.Hot)]
    private static void Show(HessianSample sample, int output, RowChunks chunks, WeightedRows visit)
    {
        Span<double> own = stackalloc double[RowChunks.MostRows];
        var all = sample.Curvatures;
        for (var stride = sample.Set.Problem.Stride; chunks.MoveNext();)
        {
            var first = (int)chunks.FirstRow;
            for (var i = 0; i < chunks.Count; i++)
                own[i] = all[(first + i) * stride + output];
            visit(chunks, sample.Weights.Slice(first, chunks.Count), own[..chunks.Count]);
        }
    }

    [MethodImpl(Jit.Hot)]
    private void Multiply(int output, double[] direction, Span<double> sums, double[] product)
    {
        var (members, matrix, count) = (_members[output], _matrices[output].Matrix, 0);
        var (rows, amounts) = (new int[members.Count], new double[members.Count]);
        foreach (var i in members)
        {
            (rows[count], amounts[count]) = (_places[i], direction[i]);
            count += direction[i] != 0 ? 1 : 0;
        }
        fixed (double* first = sums)
            SymmetricMatrix.AddRows(matrix.Row(0), matrix.Stride, rows, amounts, count, first, sums.Length);
        foreach (var i in members)
            product[i] = sums[_places[i]];
    }

    private sealed class Product : HessianProduct
    {
        private readonly OutputHessian<T> _hessian;
        private readonly Slab _slab;
        private readonly double* _product;

        public Product(OutputHessian<T> hessian)
        {
            (_hessian, _slab) = (hessian, hessian._resources.Arena.RentZeroed(8L * hessian._starts[^1]));
            _product = _slab.Doubles;
        }

        public override void Clear() => new Span<double>(_product, _hessian._starts[^1]).Clear();

        [MethodImpl(Jit.Hot)]
        public override void Move(int i, double amount)
        {
            var (k, starts) = (_hessian._outputs[i], _hessian._starts);
            Vectors.AddScaled(
                amount,
                _hessian._matrices[k].Matrix.Row(_hessian._places[i]),
                _product + starts[k],
                starts[k + 1] - starts[k]
            );
        }

        [MethodImpl(Jit.Hot)]
        public override double Slope(int i) => _product[_hessian._starts[_hessian._outputs[i]] + _hessian._places[i]];

        public override void Dispose() => _slab.Dispose();
    }
}
