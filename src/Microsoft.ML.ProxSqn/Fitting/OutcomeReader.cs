using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Survival;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Reads one view's times, events and strata into <see cref="Outcomes"/>, and gives each row the label that finds them again.</summary>
/// <param name="schema">The view's schema, which is checked.</param>
/// <param name="names">Its columns.</param>
/// <param name="outcomes">Hears the rows of the first read.</param>
/// <param name="strata">The strata's numbers.</param>
internal sealed class OutcomeReader(DataViewSchema schema, OutcomeColumns names, Outcomes outcomes, Strata strata) : ILabelSource
{
    private int? _firstRow;

    public IEnumerable<DataViewSchema.Column> Columns =>
        new[] { names.Time, names.Event, names.Strata ?? names.Time }.Select(name => schema[name]);

    public NumberReader Open(DataViewRow row)
    {
        var kept = _firstRow is null ? outcomes : null;
        return new Reader(
            row,
            names,
            _firstRow ??= outcomes.Count,
            kept,
            kept is null || names.Strata is null ? null : strata.Reader(row, schema[names.Strata])
        );
    }

    private sealed class Reader(DataViewRow row, OutcomeColumns names, int next, Outcomes? outcomes, Func<int>? stratum) : NumberReader
    {
        private readonly NumberReader _time = For(row, row.Schema[names.Time]),
            _event = For(row, row.Schema[names.Event]);

        [MethodImpl(Jit.Hot)]
        public override double Read()
        {
            double time = _time.Read(),
                happened = _event.Read();
            if (!double.IsFinite(time) || double.IsNaN(happened))
                return double.NaN;
            if (time < 0 || happened is not (0 or 1))
                throw Outside(time, happened);
            outcomes?.Add(time, happened == 1, stratum?.Invoke() ?? 0);
            return Outcomes.Label(next++, happened == 1);
        }

        private ArgumentException Outside(double time, double happened) =>
            new(
                ReportText.Printable(
                    time < 0
                        ? FormattableString.Invariant(
                            $"The label column '{names.Time}' holds {time:G7} in row {row.Position + 1:N0}, but a time must be 0 or more. "
                        )
                            + $"Mark a censored row in '{names.Event}' rather than by its sign, or drop such rows with "
                            + $"mlContext.Data.FilterRowsByColumn(data, \"{names.Time}\", lowerBound: 0)."
                        : FormattableString.Invariant(
                            $"The event column '{names.Event}' holds {happened:G7} in row {row.Position + 1:N0}, "
                        )
                            + "but must be 1 for an event and 0 for a censored row. Map other codes, such as R's 1 and 2, with mlContext.Transforms.Conversion.MapValue."
                )
            );
    }
}

/// <summary>The names of the columns that say what became of a row.</summary>
internal sealed record OutcomeColumns(string Time, string Event, string? Strata);
