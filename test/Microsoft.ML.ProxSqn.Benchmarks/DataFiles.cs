using System.Globalization;
using System.IO.Compression;

namespace ProxSqn.Benchmarks;

internal sealed record LabelledText(float Label, string Text);

/// <summary>Reads the data sets that Debian's packages and the samples have, LIBSVM files, and .tsv files of a label and a text.</summary>
internal static class DataFiles
{
    private const string Fashion = "/usr/share/datasets/fashion-mnist/train-",
        Digits = "/usr/lib/python3/dist-packages/sklearn/datasets/data/digits.csv.gz";

    public static (VBuffer<float>[] Rows, float[] Labels) Read(string name) =>
        name switch
        {
            "fashion" => ReadFashion(garment => garment is 0 or 2 or 6 ? 1 : 0),
            "fashion10" => ReadFashion(garment => garment),
            "cohort" => Cohort.Simulate(),
            "digits" => ReadCsv(Lines(Digits), label: ^1),
            "diabetes" or "breast-cancer" => ReadCsv(Lines(SampleData.PathOf(name)).Skip(1), label: 0),
            _ => IsText(name) ? Featurize(ReadTexts(name)) : ReadLibSvm(name),
        };

    public static bool IsText(string name) => name.Contains(".tsv", StringComparison.Ordinal);

    /// <summary>The data's name in DATA:LOSS:....</summary>
    public static string Title(string problem) => Path.GetFileName(problem.Split(':')[0]).Split('.')[0];

    public static List<LabelledText> ReadTexts(string path) =>
        [.. Lines(path).Select(line => line.Split('\t', 2)).Select(parts => new LabelledText(Number(parts[0]), parts[1]))];

    private static (VBuffer<float>[], float[]) Featurize(List<LabelledText> texts)
    {
        var context = new MLContext();
        var data = context.Data.LoadFromEnumerable(texts);
        var features = context.Transforms.Text.FeaturizeText("Features", "Text").Fit(data).Transform(data);
        return ([.. features.GetColumn<VBuffer<float>>("Features").Select(Copy)], [.. texts.Select(text => text.Label)]);

        static VBuffer<float> Copy(VBuffer<float> row) =>
            new(row.Length, row.GetValues().Length, row.GetValues().ToArray(), row.GetIndices().ToArray());
    }

    /// <summary>Garments 0, 2 and 6 are T-shirts, pullovers and shirts.</summary>
    private static (VBuffer<float>[], float[]) ReadFashion(Func<byte, float> labelOf) =>
        (
            [
                .. Bytes(Fashion + "images-idx3-ubyte.gz")[16..]
                    .Chunk(784)
                    .Select(image => Dense(Array.ConvertAll(image, pixel => (float)pixel))),
            ],
            [.. Bytes(Fashion + "labels-idx1-ubyte.gz")[8..].Select(labelOf)]
        );

    private static (VBuffer<float>[], float[]) ReadCsv(IEnumerable<string> lines, Index label)
    {
        var rows = lines.Select(line => Array.ConvertAll(line.Split(','), Number)).ToList();
        return ([.. rows.Select(row => Dense(label.IsFromEnd ? row[..^1] : row[1..]))], [.. rows.Select(row => row[label])]);
    }

    /// <summary>Rows are handed over dense if a sixth or more of the values are there.</summary>
    private static (VBuffer<float>[], float[]) ReadLibSvm(string path)
    {
        var rows = Lines(path)
            .Select(line => line.Split(' ', StringSplitOptions.RemoveEmptyEntries))
            .Where(words => words.Length > 0)
            .Select(words =>
                (
                    Label: Number(words[0]),
                    Indices: words[1..].Select(word => (int)Number(word.Split(':')[0]) - 1).ToArray(),
                    Values: words[1..].Select(word => Number(word.Split(':')[1])).ToArray()
                )
            )
            .ToList();
        var width = rows.Max(row => row.Indices.LastOrDefault()) + 1;
        var isDense = 6 * rows.Average(row => row.Values.Length) >= width;
        var sparse = rows.Select(row => new VBuffer<float>(width, row.Values.Length, row.Values, row.Indices));
        return ([.. isDense ? sparse.Select(row => Dense([.. row.DenseValues()])) : sparse], [.. rows.Select(row => row.Label)]);
    }

    private static VBuffer<float> Dense(float[] values) => new(values.Length, values);

    private static float Number(string text) => float.Parse(text, CultureInfo.InvariantCulture);

    private static Stream Open(string path) =>
        path.EndsWith(".gz", StringComparison.Ordinal)
            ? new GZipStream(File.OpenRead(path), CompressionMode.Decompress)
            : File.OpenRead(path);

    private static byte[] Bytes(string path)
    {
        using var file = Open(path);
        using var bytes = new MemoryStream();
        file.CopyTo(bytes);
        return bytes.ToArray();
    }

    private static IEnumerable<string> Lines(string path)
    {
        using var reader = new StreamReader(Open(path));
        while (reader.ReadLine() is { } line)
            yield return line;
    }
}
