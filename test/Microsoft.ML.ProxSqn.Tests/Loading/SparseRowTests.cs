using CsCheck;
using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests.Loading;

public class SparseRowTests
{
    private const int Rows = 1500,
        Width = 50;

    private readonly MLContext _context = new(seed: 1);

    public static TheoryData<RowStorage> EveryStore => [.. Enum.GetValues<RowStorage>()];

    [Theory]
    [MemberData(nameof(EveryStore))]
    public void ShuffledAndRepeatedIndicesGiveTheSameBits(RowStorage storage) =>
        Expect.ForAll(
            Gen.Int,
            4,
            seed =>
            {
                var random = new Random(seed);
                var rows = Sound(random);
                var messy = rows.ConvertAll(row =>
                {
                    // Halves add up exactly.
                    var entries = row
                        .Features.Items()
                        .SelectMany(item =>
                            random.Next(4) > 0 ? [item] : Enumerable.Repeat(KeyValuePair.Create(item.Key, item.Value / 2), 2)
                        )
                        .ToArray();
                    if (random.Next(2) == 0)
                        random.Shuffle(entries);
                    return RowOf(row.Label, [.. entries.Select(entry => entry.Value)], [.. entries.Select(entry => entry.Key)]);
                });
                var report = Fit(messy, storage);
                Assert.True(report is { Converged: true, Warnings: [] } && report.RowStorage == storage, report.ToString());
                Assert.Equal(Fit(rows, storage).Weights(), report.Weights());
            }
        );

    [Theory]
    [MemberData(nameof(EveryStore))]
    public void AnIndexOutsideTheVectorIsRefusedWithItsRow(RowStorage storage) =>
        Expect.ForAll(
            Gen.Select(Gen.Int, Gen.OneOfConst(Width, Width + 1, 60_000, 65_536, int.MaxValue, -1, -3, int.MinValue)),
            16,
            sample =>
            {
                var random = new Random(sample.Item1);
                var (rows, at) = (Sound(random), random.Next(Rows));
                var indices = rows[at].Features.GetIndices().ToArray();
                indices[random.Next(indices.Length)] = sample.Item2;
                var bad = RowOf(0, rows[at].Features.GetValues().ToArray(), indices);

                // A view that is read again can go bad at any read.
                var soundReads = storage == RowStorage.Source ? random.Next(3) : 0;
                Expect.Error<ArgumentException>(
                    () => Fit(rows.Select((row, i) => i == at && soundReads-- <= 0 ? bad : row), storage),
                    "'Features'",
                    FormattableString.Invariant($"index {sample.Item2} in row {at + 1:N0},"),
                    sample.Item2 == Width ? "count from 1" : "0 to 49"
                );
            }
        );

    private static List<Row> Sound(Random random) =>
        [
            .. Enumerable
                .Range(0, Rows)
                .Select(_ =>
                {
                    int[] indices = [.. Enumerable.Range(0, Width).OrderBy(_ => random.Next()).Take(random.Next(1, Width / 2)).Order()];
                    var values = Array.ConvertAll(indices, _ => random.NextSingle());
                    return RowOf(values.Select((value, i) => value * (indices[i] % 5 - 2)).Sum() + random.NextSingle(), values, indices);
                }),
        ];

    private static Row RowOf(float label, float[] values, int[] indices) => new(label, new(Width, values.Length, values, indices));

    private TrainingReport Fit(IEnumerable<Row> rows, RowStorage storage) =>
        _context
            .Regression.Trainers.ProxSqn(
                new ProxSqnRegressionTrainer.Options
                {
                    L1Regularization = 0.01,
                    MaximumMemoryInBytes = storage == RowStorage.Memory ? null : 100_000,
                    SpillToDisk = storage == RowStorage.TemporaryFile,
                }
            )
            .Fit(_context.Data.LoadFromEnumerable(rows))
            .GetTrainingReport();

    private sealed record Row(float Label, [property: VectorType(Width)] VBuffer<float> Features);
}
