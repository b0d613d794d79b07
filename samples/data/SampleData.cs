using Microsoft.ML;
using Microsoft.ML.Data;

/// <summary>Loads the CSV files beside this one.</summary>
internal static class SampleData
{
    /// <summary>The first column as <c>Label</c>, and the others as <c>Features</c>, with the header's names as slot names.</summary>
    public static IDataView Load(MLContext mlContext, string name, DataKind label = DataKind.Single)
    {
        var path = PathOf(name);
        var last = File.ReadLines(path).First().Count(character => character == ',');
        var file = new MultiFileSource(path);
        return mlContext
            .Data.CreateTextLoader(
                [new("Label", label, 0), new("Features", DataKind.Single, 1, last)],
                ',',
                hasHeader: true,
                dataSample: file
            )
            .Load(file);
    }

    /// <summary>The lung cancer trial: <c>Days</c>, <c>Died</c>, <c>CellType</c> and <c>Features</c>.</summary>
    public static IDataView LoadVeterans(MLContext mlContext)
    {
        var file = new MultiFileSource(PathOf("veterans"));
        TextLoader.Column[] columns =
        [
            new("Days", DataKind.Single, 0),
            new("Died", DataKind.Boolean, 1),
            new("CellType", DataKind.String, 2),
            new("Features", DataKind.Single, 3, 7),
        ];
        return mlContext.Data.CreateTextLoader(columns, ',', hasHeader: true, dataSample: file).Load(file);
    }

    public static string PathOf(string name) => Path.Combine(AppContext.BaseDirectory, "data", name + ".csv");
}
