using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// Rough costs, in nanoseconds, of a Hessian on a working set, from which its form and the size of its sample follow.
/// They depend on shapes alone, never on timing or on the number of threads, so every run makes the same choices.
/// </summary>
internal readonly struct HessianCosts
{
    /// <summary>Up to this size a matrix of doubles costs little more than one of floats.</summary>
    private const int LargestDoubleMatrix = 256;

    private readonly Problem _problem;
    private readonly int _size;
    private readonly bool _doubles;
    private readonly double _products,
        _matrixRow,
        _columnRow,
        _columnProductRow;

    /// <param name="set">The set.</param>
    /// <param name="precise">Whether to keep a large matrix in doubles.</param>
    /// <param name="products">About how many products with the Hessian will be taken before it is replaced.</param>
    [MethodImpl(Jit.Hot)]
    public HessianCosts(WorkingSet set, bool precise, double products)
    {
        double common = 0,
            rare = 0;
        foreach (var column in set.Columns)
        {
            if (set.Problem.IsCommon(column))
                common++;
            else
                rare += set.Problem.Statistics.NonZeros[column];
        }
        this = new HessianCosts(set.Problem, set.Count, common, rare / set.Problem.Statistics.Rows, precise, products);
    }

    /// <summary>For a set of which only the size is known: it is taken to be as dense as the rows.</summary>
    public HessianCosts(Problem problem, int size, double products)
        : this(problem, size, Math.Min(size, problem.Loss.Outputs * ValuesPerRow(problem)), 0, precise: false, products) { }

    private HessianCosts(Problem problem, int size, double common, double rarePerRow, bool precise, double products)
    {
        (_problem, _size, _products, _doubles) = (problem, size, products, precise || size <= LargestDoubleMatrix);
        var totals = problem.Source.Totals;
        var perProduct = _doubles ? 0.024 : 0.012;
        var project = 20 + 1.2 * totals.PassCost(problem.Stride) / totals.Rows;
        _matrixRow =
            project
            + (
                problem.Stride == 1
                    ? 0.5 * common + perProduct * common * (common / 2 + 4 * rarePerRow) + rarePerRow * (3 + 0.4 * rarePerRow)
                    : size * (1.5 + perProduct * size / 2 * (1 + 1.0 / problem.Loss.Outputs))
            );
        _columnRow = project + (common + 4 * rarePerRow) / Math.Sqrt(problem.Loss.Outputs);

        // Products run on one thread, so they count double beside the building.
        _columnProductRow = 2 * (0.25 * common + (problem.Stride == 1 ? 1 : 2) * rarePerRow);
    }

    /// <summary>
    /// The rows to sample. A stage cuts the error by about size/rows, so the sample gets the time of about one pass, and
    /// more where that buys the exact Hessian of a quadratic, which then serves for good.
    /// </summary>
    public double Rows
    {
        get
        {
            var source = _problem.Source;
            var pass = source.Totals.PassCost(_problem.Stride) * (source.Blocks is null ? 3 : 1);
            var perRow = FitsMatrix
                ? Math.Min(_matrixRow, _columnRow + _products * _columnProductRow)
                : _columnRow + _products * _columnProductRow;
            if (double.IsInfinity(_problem.Loss.Reach) && perRow * source.Totals.Rows <= 4 * pass)
                return source.Totals.Rows;
            return Math.Max(1500, Math.Clamp(pass / perRow, 10.0 * _size, 400.0 * _size));
        }
    }

    private bool FitsMatrix => 3.0 * _size * _size * (_doubles ? 8 : 4) <= Math.Min(_problem.Resources.WorkingMemory, 1L << 30);

    /// <summary>Builds the Hessian in whichever form costs less.</summary>
    public Hessian Build(HessianSample sample)
    {
        double rows = sample.Rows.Totals.Rows,
            entries = (double)_size * _size;
        var matrix = rows * _matrixRow + entries * (1.5 + 2 * _products * (_doubles ? 0.06 : 0.04));
        var columns = rows * (_columnRow + _products * _columnProductRow);
        if (_size <= LargestDoubleMatrix / 2 || (FitsMatrix && matrix <= columns))
        {
            return _doubles ? new MatrixHessian<double>(sample, rows * _matrixRow) : new MatrixHessian<float>(sample, rows * _matrixRow);
        }
        return _problem.Stride == 1 ? new ColumnHessian(sample, rows * _columnRow) : new ClassColumnHessian(sample, rows * _columnRow);
    }

    private static double ValuesPerRow(Problem problem) =>
        1 + (double)(problem.Source.Totals.DenseValues + problem.Source.Totals.SparseValues) / problem.Source.Totals.Rows;
}
