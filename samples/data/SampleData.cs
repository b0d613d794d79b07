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

    public static string PathOf(string name) => Path.Combine(AppContext.BaseDirectory, "data", name + ".csv");
}
