using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>Sums of squares along the rows and down the columns.</summary>
internal static unsafe class RowMoments
{
    /// <summary>normsᵢ = constant + Σⱼ xᵢⱼ (quadraticⱼ xᵢⱼ + linearⱼ): a centered, scaled squared norm that skips the zeros.</summary>
    public static void Norms(
        in RowMatrix rows,
        ReadOnlySpan<double> quadratic,
        ReadOnlySpan<double> linear,
        double constant,
        Span<double> norms
    )
    {
        fixed (
            double* a = quadratic[..rows.Width],
                b = linear[..rows.Width],
                result = norms[..rows.Count]
        )
            Norms(rows, a, b, constant, result);
    }

    [MethodImpl(Jit.Kernel)]
    private static void Norms(in RowMatrix rows, double* quadratic, double* linear, double constant, double* norms)
    {
        for (var i = 0; i < rows.Count; i++)
        {
            var length = rows.Row(i, out var values, out var indices);
            var at = 0;
            var norm = constant;
            if (rows.IsDense)
            {
                Vector512<double> sums = default;
                for (; at + 8 <= length; at += 8)
                {
                    var x = Simd.LoadDoubles(values + at);
                    sums = Simd.MultiplyAdd(x, Simd.MultiplyAdd(x, Vector512.Load(quadratic + at), Vector512.Load(linear + at)), sums);
                }
                norm += Simd.Sum(sums);
            }
            for (; at < length; at++)
            {
                var x = Simd.LoadDouble(values + at);
                norm += x * (x * quadratic[(uint)indices[at]] + linear[(uint)indices[at]]);
            }
            norms[i] = norm > 0 ? norm : 0;
        }
    }

    /// <summary>
    /// Adds to each column's four moments, over its non-zero values in rows of positive weight ω:
    /// Σ tag·x, Σ ω, Σ ω (x − shift) and Σ ω (x − shift)². Sparse rows keep a column's moments side by side in
    /// <paramref name="byColumn"/>, and dense rows keep one moment of eight columns side by side in <paramref name="byGroup"/>.
    /// </summary>
    public static void AddColumns(
        in RowMatrix rows,
        ReadOnlySpan<double> weights,
        ReadOnlySpan<double> tags,
        ReadOnlySpan<double> shifts,
        Span<double> byColumn,
        Span<double> byGroup
    )
    {
        var room = Simd.RoundUp(rows.Width);
        fixed (
            double* w = weights[..rows.Count],
                t = tags[..rows.Count],
                s = shifts[..room],
                moments = (rows.IsDense ? byGroup : byColumn)[..(4 * room)]
        )
        {
            if (rows.IsDense)
                AddDenseColumns(rows, w, t, s, moments);
            else
                AddSparseColumns(rows, w, t, s, moments);
        }
    }

    /// <summary>Adds the moments of dense rows to those of sparse ones.</summary>
    [MethodImpl(Jit.Hot)]
    public static void Merge(ReadOnlySpan<double> byGroup, Span<double> byColumn, int width)
    {
        for (var j = 0; j < width; j++)
        {
            for (var moment = 0; moment < 4; moment++)
                byColumn[4 * j + moment] += byGroup[4 * (j & ~7) + 8 * moment + (j & 7)];
        }
    }

    [MethodImpl(Jit.Kernel)]
    private static void AddDenseColumns(in RowMatrix rows, double* weights, double* tags, double* shifts, double* moments)
    {
        for (var j = 0; j < rows.Width; j += 8)
        {
            var group = moments + 4 * (nint)j;
            Vector512<double> prints = default,
                masses = default,
                firsts = default,
                seconds = default;
            Vector512<double> shift = Vector512.Load(shifts + j),
                inside = Simd.FirstElements(rows.Width - j);
            var values = rows.Values + j;
            for (var i = 0; i < rows.Count; i++, values += rows.Width)
            {
                if (weights[i] == 0)
                    continue;
                var x = Simd.LoadDoubles(values) & inside;
                var present = ~Vector512.Equals(x, Vector512<double>.Zero);
                var weight = Vector512.Create(weights[i]) & present;
                prints = Simd.MultiplyAdd(x, Vector512.Create(tags[i]), prints);
                x -= shift;
                var weighted = weight * x;
                masses += weight;
                firsts += weighted;
                seconds = Simd.MultiplyAdd(weighted, x, seconds);
            }
            (Vector512.Load(group) + prints).Store(group);
            (Vector512.Load(group + 8) + masses).Store(group + 8);
            (Vector512.Load(group + 16) + firsts).Store(group + 16);
            (Vector512.Load(group + 24) + seconds).Store(group + 24);
        }
    }

    [MethodImpl(Jit.Kernel)]
    private static void AddSparseColumns(in RowMatrix rows, double* weights, double* tags, double* shifts, double* moments)
    {
        for (var i = 0; i < rows.Count; i++)
        {
            var weight = weights[i];
            if (weight == 0)
                continue;
            var length = rows.Row(i, out var values, out var indices);
            var tag = tags[i];
            for (var at = 0; at < length; at++)
            {
                var column = moments + 4 * (nint)indices[at];
                var x = Simd.LoadDouble(values + at);
                (Vector128.Load(column) + Vector128.Create(tag * x, weight)).Store(column);
                x -= shifts[indices[at]];
                (Vector128.Load(column + 2) + Vector128.Create(weight * x, weight * x * x)).Store(column + 2);
            }
        }
    }
}
