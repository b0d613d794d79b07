using Microsoft.ML.Trainers.ProxSqn.Binning;

namespace Microsoft.ML.Trainers.ProxSqn.Shapes;

/// <summary>The cells of a variable that some of its sides tell apart, in the order of a <see cref="ShapeAxis"/>.</summary>
internal sealed class VariableCells
{
    private const int DensityParts = 40;

    private readonly Variable _variable;
    private readonly int[] _firstCodes;

    public VariableCells(int number, Variable variable, IEnumerable<Side> sides)
    {
        (Number, _variable) = (number, variable);
        _firstCodes = [.. sides.Where(side => side.Kind != SideKind.Missing).Select(side => (int)side.First).Distinct().Order()];
        Codes = variable is Ordinal ordinal ? [0, .. _firstCodes, ordinal.Missing] : [.. _firstCodes, 0];
        for (var code = 0; code < CellOf.Length; code++)
        {
            CellOf[code] = variable is not Ordinal { Missing: var missing }
                ? Array.IndexOf(_firstCodes, code) is >= 0 and var level
                    ? level
                    : Count - 1
                : code == missing
                    ? Count - 1
                    : _firstCodes.Count(first => first <= code);
        }
    }

    /// <summary>The variable's column.</summary>
    public int Number { get; }

    public int Count => Codes.Length;

    /// <summary>A code from each cell.</summary>
    public int[] Codes { get; }

    public int[] CellOf { get; } = new int[Variable.MostCodes];

    /// <summary>From shares by code, those by cell.</summary>
    public double[] Merge(ReadOnlySpan<double> byCode)
    {
        var byCell = new double[Count];
        for (var code = 0; code < CellOf.Length; code++)
            byCell[CellOf[code]] += byCode[code];
        return byCell;
    }

    public AxisTable Describe(TermNames names, ReadOnlySpan<double> byCode)
    {
        if (_variable is Ordinal ordinal)
            return new(
                names.Of(ordinal),
                [ordinal.Slot],
                null,
                Array.ConvertAll(_firstCodes, code => ordinal.Cuts[code]),
                ordinal.Minimum,
                ordinal.Maximum,
                Density(ordinal, byCode)
            );
        var category = (Category)_variable;
        return new(
            names.Of(category),
            Array.ConvertAll(_firstCodes, code => category.Slots[code - 1]),
            Array.ConvertAll(_firstCodes, code => names.Level(category, code - 1)),
            Array.ConvertAll(_firstCodes, code => category.Heights[code - 1] / 2),
            0,
            0,
            Merge(byCode)
        );
    }

    /// <summary>A bin's rows are spread evenly over its range.</summary>
    private static double[] Density(Ordinal ordinal, ReadOnlySpan<double> byCode)
    {
        var (density, width) = (new double[DensityParts], Math.Max((double)ordinal.Maximum - ordinal.Minimum, double.Epsilon));
        for (var code = 0; code < ordinal.Codes; code++)
        {
            var start = (ordinal.Starts[code] + ordinal.Median - ordinal.Minimum) / width * DensityParts;
            var end = start + byte.MaxValue * ordinal.Rises[code] / width * DensityParts;
            var (first, last) = ((int)Math.Clamp(start, 0, DensityParts - 1), (int)Math.Clamp(end, 0, DensityParts - 1));
            for (var part = first; part <= last && code != ordinal.Missing; part++)
                density[part] += byCode[code] * (first == last ? 1 : (Math.Min(end, part + 1) - Math.Max(start, part)) / (end - start));
        }
        return density;
    }
}
