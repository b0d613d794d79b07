using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Terms;

namespace Microsoft.ML.Trainers.ProxSqn.Shapes;

/// <summary>The training rows' shares of the weight: for some variables by code, and for some pairs by cell. It takes one pass.</summary>
internal sealed class RowShares
{
    private readonly Codebook _book;
    private readonly List<int> _variables;
    private readonly List<(VariableCells First, VariableCells Second)> _pairs;
    private readonly int[] _starts;
    private readonly double[] _shares;

    public RowShares(Problem problem, Codebook book, List<int> variables, List<(VariableCells First, VariableCells Second)> pairs)
    {
        (_book, _variables, _pairs, _starts) = (book, variables, pairs, new int[pairs.Count + 1]);
        _starts[0] = variables.Count * Variable.MostCodes;
        for (var pair = 0; pair < pairs.Count; pair++)
            _starts[pair + 1] = _starts[pair] + pairs[pair].First.Count * pairs[pair].Second.Count;
        using var total = problem.Source.Sum(_starts[^1] + 1, 1, Add);
        problem.Work.AddPasses(1, problem.Source.Totals.Rows);
        Vectors.Scale(1 / problem.Statistics.TotalWeight, total.Span, _shares = new double[total.Length]);
    }

    public double[] ByCode(int variable) => _shares.AsSpan(_variables.IndexOf(variable) * Variable.MostCodes, Variable.MostCodes).ToArray();

    public double[] ByCell(int pair) => _shares[_starts[pair].._starts[pair + 1]];

    [MethodImpl(Jit.Hot)]
    private void Add(RowChunks chunks, Span<double> sums)
    {
        while (chunks.MoveNext())
        {
            using var chunk = new CodedChunk(chunks.Rows, _book);
            var weights = chunks.Weights;
            for (var place = 0; place < _variables.Count; place++)
            {
                var codes = chunk.Codes(_variables[place]);
                for (var i = 0; i < codes.Length; i++)
                    sums[place * Variable.MostCodes + codes[i]] += weights[i];
            }
            for (var pair = 0; pair < _pairs.Count; pair++)
            {
                var (first, second) = _pairs[pair];
                ReadOnlySpan<byte> across = chunk.Codes(first.Number),
                    along = chunk.Codes(second.Number);
                for (int i = 0, start = _starts[pair], length = second.Count; i < across.Length; i++)
                    sums[start + first.CellOf[across[i]] * length + second.CellOf[along[i]]] += weights[i];
            }
        }
    }
}
