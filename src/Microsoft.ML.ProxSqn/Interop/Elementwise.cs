using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using Microsoft.ML.Data;

namespace Microsoft.ML.Trainers.ProxSqn.Interop;

/// <summary>
/// Makes a column of Single by a function of another's values. It scores and saves as ML.NET's expression transformer, so a saved model
/// loads without this library. It adds only the ONNX export, which none of ML.NET's transformers has for these functions.
/// </summary>
/// <param name="input">Rows that have the source.</param>
/// <param name="column">The result.</param>
/// <param name="source">The argument.</param>
/// <param name="expression">The function, for ML.NET.</param>
/// <param name="operation">The ONNX operator that computes it.</param>
internal sealed class Elementwise(IDataView input, string column, string source, string expression, string operation) : ITransformer
{
    private readonly ITransformer _stock = StockContext.Shared.Transforms.Expression(column, expression, source).Fit(input);

    public bool IsRowToRowMapper => _stock.IsRowToRowMapper;

    public DataViewSchema GetOutputSchema(DataViewSchema inputSchema) => _stock.GetOutputSchema(inputSchema);

    public IRowToRowMapper GetRowToRowMapper(DataViewSchema inputSchema) => _stock.GetRowToRowMapper(inputSchema);

    public void Save(ModelSaveContext ctx) => _stock.Save(ctx);

    public IDataView Transform(IDataView input)
    {
        var view = (ExportableView)DispatchProxy.Create(NonPublic.ExportableView, typeof(ExportableView));
        var stock = view.Stock = _stock.Transform(input);
        view.Export = graph => NonPublic.AddOnnxNode(graph, operation, column, source, stock.Schema[column].Type);
        return (IDataView)view;
    }

    /// <summary>The expression's own view, but for the export. Its cursors are the expression's, so no row passes through here.</summary>
    [SuppressMessage("Performance", "CA1852", Justification = "DispatchProxy derives from it.")]
    private class ExportableView : DispatchProxy
    {
        public IDataView? Stock { get; set; }

        public Action<object>? Export { get; set; }

        protected override object? Invoke(MethodInfo? targetMethod, object?[]? args)
        {
            switch (targetMethod!.Name)
            {
                case "CanSaveOnnx":
                    return true;
                case "SaveAsOnnx":
                    Export!(args![0]!);
                    return null;
                default:
                    return targetMethod.Invoke(Stock, BindingFlags.DoNotWrapExceptions, null, args, null);
            }
        }
    }
}
