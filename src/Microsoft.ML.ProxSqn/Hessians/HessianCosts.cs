using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// Rough costs, in nanoseconds, of a Hessian on a working set, from which its form and the size of its sample follow. They were
/// measured on the benchmarks, and depend on shapes alone, never on timing or threads, so every run makes the same choices.
/// </summary>
internal readonly struct HessianCosts
{
    /// <summary>The pairs of classes that <see cref="PairGram{T}"/> takes of a row, on average.</summary>
    public const double PairsPerRow = 1.5;

    /// <summary>Up to this size a matrix of doubles costs little more than one of floats, and up to half of it less than any other form.</summary>
    private const int LargestDoubleMatrix = 256;

    /// <summary>Sampling pairs pays where classes have this many common columns each, which fills the kernel's tiles.</summary>
    private const int LeastPairedColumns = 48;

    /// <summary>With more classes, the pairs' panels would outweigh the matrix.</summary>
    private const int MostPairedClasses = 32;

    /// <summary>A stage cuts the error by about coordinates over sampled rows. These are the fewest and most rows worth having for each.</summary>
    private const double LeastRowsPerCoordinate = 10,
        MostRowsPerCoordinate = 400;

    /// <summary>A smaller sample saves nothing that could be measured.</summary>
    private const double LeastRows = 1500;

    /// <summary>The exact Hessian of a quadratic serves for good, and is worth this many passes.</summary>
    private const double ExactPasses = 4;

    /// <summary>A larger matrix takes too long to build, however much memory there is.</summary>
    private const long LargestMatrixBytes = 1L << 30;

    /// <summary>Below this much work in a product, threads gain nothing on it.</summary>
    private const double LeastParallelProduct = 200_000;

    /// <summary>Gradient steps converge quickly where the penalty has this share of a typical coordinate's curvature.</summary>
    private const double LeastRidgeShare = 0.2;

    /// <summary>A multiplication and addition while a matrix is built. In doubles it costs twice as much.</summary>
    public const double FloatProduct = 0.012;

    /// <summary>An entry of a matrix, in a product with it in floats and in doubles, and to clear and finish it.</summary>
    private const double FloatEntry = 0.04,
        DoubleEntry = 0.06,
        EntrySetUp = 1.5;

    /// <summary>A sampled row's curvature, beside its margins, which take half of a pass.</summary>
    private const double RowCurvature = 10;

    /// <summary>Copying a value into a kernel's panel: with one output, with classes, and for a pair of classes.</summary>
    private const double Packing = 0.5,
        ClassPacking = 1.5,
        PairPacking = 4;

    /// <summary>A rare column's value, and each pair of them in a row. Beside a common column it costs so many products.</summary>
    private const double RareValue = 3,
        RarePair = 0.4,
        RareProducts = 4;

    /// <summary>In a product by columns, so many dense values cost as much as one sparse one, and classes cost so many times as much.</summary>
    private const double DensePerSparse = 4,
        ClassColumns = 1.5;

    /// <summary>Preparing the columns costs this share of a product with them.</summary>
    private const double ColumnSetUp = 0.25;

    /// <summary>A byte of a sample on its way to every rank of a cluster, at about 10 Gbit/s.</summary>
    private const double SentByte = 1;

    /// <summary>Building a matrix takes the memory of up to this many.</summary>
    private const double MatrixCopies = 3;

    /// <summary>
    /// A coupled loss's pass costs this many times another's. Its matrix serves about so many sweeps, each of which is worth so many
    /// of the gradient steps that its other form is limited to.
    /// </summary>
    private const double CoupledPass = 3,
        CoupledSweeps = 30,
        StepsPerSweep = 10;

    private readonly Problem _problem;

    // The coordinates, the rows of all matrices together, and the usual length of such a row. With one matrix of all coordinates they are equal.
    private readonly int _size,
        _height,
        _side;
    private readonly bool _doubles,
        _samplesPairs;

    // A row's part in building a matrix, in preparing the columns, and in one product with them and by rows.
    private readonly double _matrixRow,
        _columnRow,
        _columnProductRow,
        _rowProductRow = double.PositiveInfinity;
    private readonly double _products;

    /// <param name="set">The set.</param>
    /// <param name="precise">Whether to keep a large matrix in doubles, with nothing left out.</param>
    /// <param name="products">About how many products with the Hessian will be taken before it is replaced.</param>
    [MethodImpl(Jit.Hot)]
    public HessianCosts(WorkingSet set, bool precise, double products)
    {
        double common = 0,
            rare = 0,
            present = 0,
            sparse = 0,
            distinct = 0;
        var last = -1;
        foreach (var column in set.Columns)
        {
            (distinct, last) = (
                distinct + (column == last || column == set.Problem.Width ? 0 : set.Problem.Statistics.NonZeros[column]),
                column
            );
            if (set.Problem.IsMostlyPresent(column))
                present++;
            else if (set.Problem.IsCommon(column))
                (common, sparse) = (common + 1, sparse + set.Problem.Statistics.NonZeros[column]);
            else
                rare += set.Problem.Statistics.NonZeros[column];
        }
        var rows = set.Problem.Statistics.Rows;
        this = new HessianCosts(
            set.Problem,
            set.Count,
            present + common,
            rare / rows,
            present / DensePerSparse + (sparse + rare) / rows,
            precise,
            products,
            MatrixShape.Of(set)
        );
        if (set.Problem is { Stride: > 1, Source.Totals.IsSparse: true })
            _rowProductRow = RowProduct.Cost(distinct / rows, 1, set.Problem.Stride);
    }

    /// <summary>For a set of which only the size is known: it is taken to be as dense as the rows.</summary>
    public HessianCosts(Problem problem, int size, double products)
        : this(
            problem,
            size,
            Math.Min(size, problem.Loss.Outputs * ValuesPerRow(problem)),
            0,
            Math.Min(size, problem.Loss.Outputs * ValuesPerRow(problem)) / DensePerSparse,
            precise: false,
            products,
            MatrixShape.Of(problem, size, ValuesPerRow(problem))
        )
    { }

    private HessianCosts(
        Problem problem,
        int size,
        double common,
        double rare,
        double entries,
        bool precise,
        double products,
        MatrixShape[]? matrices
    )
    {
        _height = matrices?.Sum(matrix => matrix.Size) ?? size;
        _side = matrices is null ? size : (int)(matrices.Sum(matrix => (double)matrix.Size * matrix.Size) / _height);
        (_problem, _size, _products, _doubles) = (problem, size, products, precise || _side <= LargestDoubleMatrix);
        var (totals, classes) = (problem.Source.Totals, problem.Loss.Outputs);
        var perClass = (double)size / classes;
        IsPrecise = precise;
        if (problem.Loss is ICoupledLoss)
            (common, rare) = (size, 0);
        _samplesPairs =
            !_doubles
            && problem.Loss.RowHessian.IsCoupled
            && classes is > 3 and <= MostPairedClasses
            && common >= Math.Max(size / 2.0, LeastPairedColumns * classes);

        var perProduct = _doubles ? 2 * FloatProduct : FloatProduct;
        var margins = RowCurvature + problem.PassCost(problem.Source) / totals.Rows / 2;
        _matrixRow =
            2 * margins
            + (
                matrices is not null
                    ? matrices.Sum(own =>
                        (matrices.Length == 1 ? 0 : RowCurvature + totals.PassCost(1) / totals.Rows)
                        + Packing * own.Common
                        + perProduct * own.Common * (own.Common / 2 + RareProducts * own.Rare)
                        + own.Rare * (RareValue + RarePair * own.Rare)
                    )
                : problem.Kind.Expansion is IOwnHessians builder ? builder.RowCost(size)
                : _samplesPairs ? PairsPerRow * perClass * (PairPacking + 2 * perProduct * perClass)
                : (classes == 1 ? Packing : ClassPacking) * common
                    + (1 + (classes == 1 ? 0 : 1.0 / classes))
                        * (perProduct * common * (common / 2 + RareProducts * rare) + rare * (RareValue + RarePair * rare))
            );

        // Sweeps run on one thread, so they count double beside the building.
        _columnProductRow = 2 * (classes == 1 ? 1 : ClassColumns) * (totals.IsSparse ? entries : size / DensePerSparse);
        _columnRow = margins + ColumnSetUp * _columnProductRow;
        if (problem.Loss is ICoupledLoss)
            (_columnProductRow, _products) = (StepsPerSweep * 2 * margins, CoupledSweeps);
    }

    /// <summary>The rows to sample: what the time of about one pass buys.</summary>
    public double Rows
    {
        get
        {
            var source = _problem.Source;
            var pass = _problem.PassCost(source) * source.Policy.RelativeCost * (_problem.Loss is ICoupledLoss ? CoupledPass : 1);
            var perRow = Math.Min(FitsMatrix ? _matrixRow : double.PositiveInfinity, _columnRow + _products * _columnProductRow);
            if (source.Cluster is not null && !source.Policy.SumsHessians)
                perRow += SentByte * source.Totals.Bytes / source.Totals.Rows;
            if (_problem.Loss.IsQuadratic && perRow * source.Totals.Rows <= ExactPasses * pass)
                return source.Totals.Rows;

            // A proof is as loose as there are rows for each sampled one, so where it costs passes the sample has no upper limit.
            var most = source.Policy.LeansOnSample ? double.PositiveInfinity : MostRowsPerCoordinate * _height;
            var least = (_problem.Kind.Expansion as IOwnHessians)?.LeastRowsPerCoordinate ?? LeastRowsPerCoordinate;
            var rows = Math.Max(LeastRows, Math.Clamp(pass / perRow, least * _height, most));

            // All rows need no copy and give the tightest proof, which is worth twice the cost unless that is many passes already.
            return source.Policy.HasRandomAccess && 2 * rows >= _problem.Statistics.Rows && rows * perRow <= ExactPasses / 2 * pass
                ? source.Totals.Rows
                : rows;
        }
    }

    /// <summary>Whether the matrix is to be in doubles, with nothing left out.</summary>
    public bool IsPrecise { get; }

    /// <summary>About how many products with the Hessian will be taken.</summary>
    public double Products => _products;

    private double MatrixProduct => (_doubles ? DoubleEntry : FloatEntry) * _size * _side;

    public bool FitsMatrix =>
        MatrixCopies * _height * _side * (_doubles ? sizeof(double) : sizeof(float))
        <= Math.Min(_problem.Resources.WorkingMemory, LargestMatrixBytes);

    /// <summary>The solver for the models of a Hessian on so many rows, given the kind of curvature that was asked for.</summary>
    public InnerSolver SolverFor(Snapshot snapshot, double rows, CurvatureKind kind) =>
        !Array.TrueForAll(snapshot.Set.Regularizer.Blocks, block => block.HasHessian) ? InnerSolver.ProxOnly
        : (kind == CurvatureKind.HessianFree && snapshot.Set.Penalty.Movable == Movable.All)
        || (_problem.Loss is ICoupledLoss ? !PrefersMatrix(rows) : kind == CurvatureKind.Auto && SuitsProducts(snapshot, rows))
            ? InnerSolver.Gradient
        : InnerSolver.ActiveSet;

    /// <summary>
    /// Whether a set is best solved by products with the whole Hessian alone: it is large, and either a ridge conditions it or a product
    /// by rows costs far less than a sweep.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private bool SuitsProducts(Snapshot snapshot, double rows)
    {
        if (PrefersMatrix(rows) || rows * _columnProductRow < LeastParallelProduct)
            return false;

        double share = 0,
            curvature = snapshot.MeanCurvature / _problem.Loss.Outputs;
        foreach (var term in snapshot.Set.Regularizer.Terms)
            share += term.Curvature / (term.Curvature + curvature);
        return share >= LeastRidgeShare * _size || _rowProductRow < _columnProductRow / 2;
    }

    /// <summary>How many products with the Hessian take as long as building it.</summary>
    public double BuildInProducts(double rows) =>
        PrefersMatrix(rows) ? rows * _matrixRow / (MatrixProduct * 2) : _columnRow / _columnProductRow;

    /// <summary>Builds the Hessian in whichever form costs less.</summary>
    public Hessian Build(HessianSample sample, InnerSolver solver, Hessian? last = null)
    {
        if (_problem.Kind.Expansion is IOwnHessians own)
            return own.Build(sample, this, solver, last);
        var rows = sample.Rows.Totals.Rows;
        var isMatrix = (solver != InnerSolver.Gradient || sample.Rows.Policy.SumsHessians) && PrefersMatrix(rows);
        if (_problem.Loss is ICoupledHessian coupled)
            return !isMatrix ? coupled.Products(sample)
                : _doubles ? coupled.Matrix<double>(sample)
                : coupled.Matrix<float>(sample);
        if (isMatrix && _problem.Loss is OutputsLoss)
            return _doubles ? new OutputHessian<double>(sample, rows * _matrixRow) : new OutputHessian<float>(sample, rows * _matrixRow);
        if (isMatrix)
            return _doubles
                ? new GramHessian<double>(sample, rows * _matrixRow)
                : new GramHessian<float>(sample, rows * _matrixRow, _samplesPairs);
        return _problem.Stride == 1 ? new ColumnHessian(sample) : new ClassColumnHessian(sample);
    }

    private static double ValuesPerRow(Problem problem) =>
        1 + (double)(problem.Source.Totals.DenseValues + problem.Source.Totals.SparseValues) / problem.Source.Totals.Rows;

    private bool PrefersMatrix(double rows)
    {
        var matrix = rows * _matrixRow + EntrySetUp * _height * _side + 2 * _products * MatrixProduct;
        return (long)_height * _side <= LargestDoubleMatrix * LargestDoubleMatrix / (_problem.Loss is ICoupledLoss ? 1 : 4)
            || _problem.Source.Policy.SumsHessians
            || (FitsMatrix && matrix <= rows * (_columnRow + _products * Math.Min(_columnProductRow, _rowProductRow)));
    }
}
