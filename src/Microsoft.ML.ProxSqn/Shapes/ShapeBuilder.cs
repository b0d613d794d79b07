using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Terms;

namespace Microsoft.ML.Trainers.ProxSqn.Shapes;

/// <summary>
/// Adds a model's terms up into functions. A corner also does what steps could, so each pair hands its mean over the other feature to a
/// feature's own function. That is then the model's partial dependence on the feature, and is monotone where the model is.
/// </summary>
internal sealed class ShapeBuilder
{
    /// <summary>What is left of a value that cancelled, as a share of the weights behind it.</summary>
    private const double Dust = 1e-12;

    private readonly Problem _problem;
    private readonly TermBasis _basis;
    private readonly TermNames _names;
    private readonly double[] _baselines;
    private readonly RowShares _shares;

    // Each variable's cells, and its function by class and cell.
    private readonly SortedDictionary<int, (VariableCells Cells, double[][] Values)> _own = [];

    public ShapeBuilder(Problem problem, LinearModel model, TermNames names, string[]? classes)
    {
        (_problem, _basis, _names, _baselines) = (problem, (TermBasis)problem.Kind.Expansion!, names, [.. model.Biases]);
        var terms = model.Weights.Where(weight => _basis.GridOf(weight.Column) is not null).Select(ToTerm).ToList();
        var lines = model
            .Weights.Where(weight => weight.Column >= _basis.Book.Width && _basis.GridOf(weight.Column) is null)
            .ToLookup(weight => _basis.VariableOfLine(weight.Column));
        var sides = terms
            .Select(term => (term.Grid.Across.Variable, Side: term.Across))
            .Concat(terms.Where(term => term.Grid.IsPair).Select(term => (term.Grid.Along.Variable, Side: term.Along)))
            .ToLookup(use => use.Variable, use => use.Side);
        foreach (var variable in sides.Select(group => group.Key).Union(lines.Select(group => group.Key)))
        {
            var cells = CellsOf(variable, sides[variable]);
            _own[variable] = (
                cells,
                Table(terms.Where(term => !term.Grid.IsPair && term.Grid.Across.Variable == variable), cells.Codes, [0])
            );
        }

        var pairs = terms.Where(term => term.Grid.IsPair).GroupBy(term => term.Grid).ToList();
        var axes = pairs.ConvertAll(pair =>
            (
                First: CellsOf(pair.Key.Across.Variable, pair.Select(term => term.Across)),
                Second: CellsOf(pair.Key.Along.Variable, pair.Select(term => term.Along))
            )
        );
        _shares = new RowShares(problem, _basis.Book, [.. _own.Keys], axes);
        FunctionTable[] joint = [.. pairs.Select((pair, i) => OfPair(pair, axes[i].First, axes[i].Second, _shares.ByCell(i)))];
        FunctionTable[] functions =
        [
            .. _own.Keys.Select(variable => OfVariable(variable, Slopes(lines[variable]))),
            .. model
                .Weights.Where(weight => weight.Column < _basis.Book.Width)
                .GroupBy(weight => weight.Column)
                .Select(line => OfStoredLine(line.Key, Slopes(line))),
            .. joint,
        ];

        // Softmax is blind to a shift of all baselines.
        var shift = _baselines.Length > 1 ? _baselines.Average() : 0;
        Model = new ShapeModel(functions, Array.ConvertAll(_baselines, baseline => baseline - shift), classes);
    }

    public ShapeModel Model { get; }

    private static double Deviation(double[] values, double[] shares)
    {
        var mean = Vectors.Dot(values, shares);
        return Math.Sqrt(values.Select((value, cell) => shares[cell] * (value - mean) * (value - mean)).Sum());
    }

    private Term ToTerm(Weight weight)
    {
        var grid = _basis.GridOf(weight.Column)!;
        var (across, along) = TermBasis.SidesOf(grid, weight.Column);
        return new Term(grid, across, along, weight.Output, weight.Value);
    }

    private VariableCells CellsOf(int variable, IEnumerable<Side> sides) => new(variable, _basis.Book.Variables[variable], sides);

    private double[] Slopes(IEnumerable<Weight> line)
    {
        var slopes = new double[_baselines.Length];
        foreach (var weight in line)
            slopes[weight.Output] = weight.Value;
        return slopes;
    }

    /// <summary>By class, the terms' sum at each pair of codes.</summary>
    [MethodImpl(Jit.Hot)]
    private double[][] Table(IEnumerable<Term> terms, int[] across, int[] along)
    {
        var values = Array.ConvertAll(_baselines, _ => new double[across.Length * along.Length]);
        foreach (var term in terms)
        {
            for (var i = 0; i < across.Length; i++)
            {
                for (var j = 0; j < along.Length && term.Across.Holds(across[i]); j++)
                    values[term.Output][i * along.Length + j] += term.Along.Holds(along[j]) ? term.Weight : 0;
            }
        }
        return values;
    }

    private FunctionTable OfPair(IEnumerable<Term> terms, VariableCells first, VariableCells second, double[] shares)
    {
        double[][] values = Table(terms, first.Codes, second.Codes),
            byCode = [_shares.ByCode(first.Number), _shares.ByCode(second.Number)];
        for (var k = 0; k < values.Length; k++)
            Purify(values[k], k, first, first.Merge(byCode[0]), second, second.Merge(byCode[1]));
        return new FunctionTable(
            [first.Describe(_names, byCode[0]), second.Describe(_names, byCode[1])],
            values,
            new double[values.Length],
            Array.ConvertAll(values, own => Deviation(own, shares)),
            shares
        );
    }

    [MethodImpl(Jit.Hot)]
    private void Purify(double[] table, int output, VariableCells first, double[] firstShares, VariableCells second, double[] secondShares)
    {
        var (ofFirst, ofSecond, largest) = (new double[first.Count], new double[second.Count], table.Max(Math.Abs));
        for (var i = 0; i < first.Count; i++)
        {
            var row = table.AsSpan(i * second.Count, second.Count);
            ofFirst[i] = Vectors.Dot(row, secondShares);
            for (var j = 0; j < row.Length; j++)
                ofSecond[j] += firstShares[i] * (row[j] -= ofFirst[i]);
        }
        for (var cell = 0; cell < table.Length; cell++)
            table[cell] = table[cell] - ofSecond[cell % second.Count] is var rest && Math.Abs(rest) > Dust * largest ? rest : 0;
        foreach (var (axis, means) in new[] { (first, ofFirst), (second, ofSecond) })
        {
            var (cells, values) = _own[axis.Number];
            for (var cell = 0; cell < cells.Count; cell++)
                values[output][cell] += means[axis.CellOf[cells.Codes[cell]]];
        }
    }

    private FunctionTable OfVariable(int variable, double[] slopes)
    {
        var ((cells, values), byCode, importances) = (_own[variable], _shares.ByCode(variable), new double[slopes.Length]);
        var ordinal = _basis.Book.Variables[variable] as Ordinal;
        for (var k = 0; k < slopes.Length; k++)
        {
            var atCodes = new double[byCode.Length];
            for (var code = 0; code < atCodes.Length; code++)
                atCodes[code] = values[k][cells.CellOf[code]] + slopes[k] * (ordinal?.Means[code] ?? 0);
            var mean = Vectors.Dot(atCodes, byCode);
            (importances[k], _baselines[k]) = (Deviation(atCodes, byCode), _baselines[k] + mean);

            // The solver's line is 0 at the median, which is where NaN lies.
            for (var cell = 0; cell < cells.Count; cell++)
                values[k][cell] -= mean + (cell < cells.Count - 1 ? slopes[k] * (ordinal?.Median ?? 0) : 0);
        }
        return new FunctionTable([cells.Describe(_names, byCode)], values, slopes, importances, cells.Merge(byCode));
    }

    private FunctionTable OfStoredLine(int column, double[] slopes)
    {
        var (slot, mean) = (_basis.Book.SlotOf(column), _problem.Statistics.Means[column]);
        Vectors.AddScaled(mean, slopes, _baselines);
        return new FunctionTable(
            [new AxisTable(_names.Slot(slot), [slot], null, [], float.NegativeInfinity, float.PositiveInfinity, [])],
            Array.ConvertAll(slopes, slope => new[] { -slope * mean, -slope * mean }),
            slopes,
            Array.ConvertAll(slopes, slope => Math.Abs(slope) * Math.Sqrt(_problem.Statistics.Variances[column])),
            [1, 0]
        );
    }

    private sealed record Term(Grid Grid, Side Across, Side Along, int Output, double Weight);
}
