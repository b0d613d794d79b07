using System.Diagnostics.CodeAnalysis;
using System.Reflection;
using Microsoft.ML.Data;

namespace Microsoft.ML.Trainers.ProxSqn.Interop;

/// <summary>
/// Replaces a column of Single by its logarithm. It scores and saves as ML.NET's expression transformer, so a saved model loads
/// without this library. It adds only the ONNX export, which none of ML.NET's transformers has for a logarithm.
/// </summary>
internal sealed class Logarithm(IDataView input, string column) : ITransformer
{
    private readonly ITransformer _stock = StockContext.Shared.Transforms.Expression(column, "x => log(x)", column).Fit(input);

    public bool IsRowToRowMapper => _stock.IsRowToRowMapper;

    public DataViewSchema GetOutputSchema(DataViewSchema inputSchema) => _stock.GetOutputSchema(inputSchema);

    public IRowToRowMapper GetRowToRowMapper(DataViewSchema inputSchema) => _stock.GetRowToRowMapper(inputSchema);

    public void Save(ModelSaveContext ctx) => _stock.Save(ctx);

    public IDataView Transform(IDataView input)
    {
        var view = (ExportableView)DispatchProxy.Create(NonPublic.ExportableView, typeof(ExportableView));
        (view.Stock, view.Column) = (_stock.Transform(input), column);
        return (IDataView)view;
    }

    /// <summary>The expression's own view, but for the export. Its cursors are the expression's, so no row passes through here.</summary>
    [SuppressMessage("Performance", "CA1852", Justification = "DispatchProxy derives from it.")]
    private class ExportableView : DispatchProxy
    {
        public IDataView? Stock { get; set; }

        public string Column { get; set; } = "";

        protected override object? Invoke(MethodInfo? targetMethod, object?[]? args)
        {
            switch (targetMethod!.Name)
            {
                case "CanSaveOnnx":
                    return true;
                case "SaveAsOnnx":
                    NonPublic.AddOnnxNode(args![0]!, "Log", Column, NumberDataViewType.Single);
                    return null;
                default:
                    return targetMethod.Invoke(Stock, BindingFlags.DoNotWrapExceptions, null, args, null);
            }
        }
    }
}
