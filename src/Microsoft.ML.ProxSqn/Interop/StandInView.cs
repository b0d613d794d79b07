using Microsoft.ML.Data;

namespace Microsoft.ML.Trainers.ProxSqn.Interop;

/// <summary>
/// Stands in for data: a schema with no rows, or with one whose columns all hold one vector. An estimator is fitted on it to get just the
/// transformer that is wanted. And transformers make views of it that can be traced, as their output schemas cannot.
/// </summary>
internal sealed class StandInView : IDataView
{
    private readonly float[] _values = [];

    public StandInView(DataViewSchema schema) => Schema = schema;

    public StandInView(string name, float[] values, VectorDataViewType type)
        : this([name], values, type) { }

    public StandInView(IEnumerable<string> names, float[] values, VectorDataViewType type)
    {
        var schema = new DataViewSchema.Builder();
        foreach (var name in names)
            schema.AddColumn(name, type);
        (Schema, _values) = (schema.ToSchema(), values);
    }

    public DataViewSchema Schema { get; }

    public bool CanShuffle => false;

    public long? GetRowCount() => _values.Length > 0 ? 1 : 0;

    public DataViewRowCursor GetRowCursor(IEnumerable<DataViewSchema.Column> columnsNeeded, Random? rand = null) => new Cursor(this);

    public DataViewRowCursor[] GetRowCursorSet(IEnumerable<DataViewSchema.Column> columnsNeeded, int n, Random? rand = null) =>
        [new Cursor(this)];

    private sealed class Cursor(StandInView view) : DataViewRowCursor
    {
        private long _position = -1;

        public override DataViewSchema Schema => view.Schema;

        public override long Position => _position;

        public override long Batch => 0;

        public override bool MoveNext() => ++_position < view.GetRowCount();

        public override bool IsColumnActive(DataViewSchema.Column column) => true;

        public override ValueGetter<DataViewRowId> GetIdGetter() => (ref DataViewRowId id) => id = default;

        public override ValueGetter<TValue> GetGetter<TValue>(DataViewSchema.Column column)
        {
            ValueGetter<VBuffer<float>> getter = (ref VBuffer<float> row) => row = new(view._values.Length, [.. view._values]);
            return getter as ValueGetter<TValue> ?? NoRow;
        }

        private static void NoRow<TValue>(ref TValue value) => throw new InvalidOperationException("The cursor is on no row.");
    }
}
