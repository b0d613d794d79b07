using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Loading;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>
/// The training rows with one more column, the logarithm of their exposure. That of a zero or missing exposure is not finite,
/// so the fit skips the row.
/// </summary>
internal sealed class LogExposureView : IDataView
{
    /// <summary>A score is a Single, which holds no product with an exposure beyond these.</summary>
    private const double Smallest = 1e-38,
        Largest = 1e38;

    private readonly IDataView _source;
    private readonly DataViewSchema.Column _exposure;

    public LogExposureView(IDataView source, string exposureName, string logarithmName)
    {
        (_source, _exposure) = (source, source.Schema[exposureName]);
        var schema = new DataViewSchema.Builder();
        schema.AddColumns(source.Schema);
        schema.AddColumn(logarithmName, NumberDataViewType.Double);
        Schema = schema.ToSchema();
    }

    public DataViewSchema Schema { get; }

    public IDataView Source => _source;

    public string ExposureName => _exposure.Name;

    public bool CanShuffle => false;

    public long? GetRowCount() => _source.GetRowCount();

    public DataViewRowCursor GetRowCursor(IEnumerable<DataViewSchema.Column> columnsNeeded, Random? rand = null) =>
        new Cursor(this, _source.GetRowCursor(columnsNeeded.Select(SourceOf).DistinctBy(column => column.Index)));

    public DataViewRowCursor[] GetRowCursorSet(IEnumerable<DataViewSchema.Column> columnsNeeded, int n, Random? rand = null) =>
        [GetRowCursor(columnsNeeded)];

    private bool IsLogarithm(DataViewSchema.Column column) => column.Index == _source.Schema.Count;

    private DataViewSchema.Column SourceOf(DataViewSchema.Column column) => IsLogarithm(column) ? _exposure : _source.Schema[column.Index];

    private sealed class Cursor(LogExposureView view, DataViewRowCursor source) : DataViewRowCursor
    {
        public override DataViewSchema Schema => view.Schema;

        public override long Position => source.Position;

        public override long Batch => source.Batch;

        public override bool MoveNext() => source.MoveNext();

        public override bool IsColumnActive(DataViewSchema.Column column) => source.IsColumnActive(view.SourceOf(column));

        public override ValueGetter<DataViewRowId> GetIdGetter() => source.GetIdGetter();

        public override ValueGetter<TValue> GetGetter<TValue>(DataViewSchema.Column column)
        {
            if (!view.IsLogarithm(column))
                return source.GetGetter<TValue>(view.SourceOf(column));
            var exposure = NumberReader.For(source, view._exposure);
            ValueGetter<double> logarithm = (ref double value) => value = Math.Log(Checked(exposure.Read()));
            return (ValueGetter<TValue>)(Delegate)logarithm;
        }

        protected override void Dispose(bool disposing)
        {
            if (disposing)
                source.Dispose();
            base.Dispose(disposing);
        }

        private double Checked(double exposure)
        {
            if (exposure is 0 or (>= Smallest and <= Largest) || !double.IsFinite(exposure))
                return exposure;
            var name = view._exposure.Name;
            var cure =
                exposure < 0
                    ? "an exposure cannot be negative. Give the exposure itself, not its logarithm, "
                        + $"or drop such rows with mlContext.Data.FilterRowsByColumn(data, \"{name}\", lowerBound: 0)."
                    : "ML.NET's scores are Singles, which cannot hold it. Rescale the exposure.";
            throw new ArgumentException(
                FormattableString.Invariant($"The exposure column '{name}' holds {exposure:G7} in row {Position + 1:N0}, but {cure}")
            );
        }
    }
}
