using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>
/// How a row stores a label of several outputs: as that many doubles, or with tags as the bits of whole numbers. The default is a
/// scalar label.
/// </summary>
internal readonly record struct LabelLayout(int Outputs, bool AreTags)
{
    /// <summary>The most whole vectors of bits that a double holds exactly.</summary>
    public const int TagsPerNumber = 48;

    public bool IsVector => Outputs > 0;

    /// <summary>The doubles that a row's label takes.</summary>
    public int Width => Math.Max(1, AreTags ? (Outputs + TagsPerNumber - 1) / TagsPerNumber : Outputs);

    public static void AddTag(Span<double> label, int tag) =>
        label[tag / TagsPerNumber] = (long)label[tag / TagsPerNumber] | 1L << tag % TagsPerNumber;

    /// <summary>The first tag from <paramref name="tag"/> on that the label has, or <see cref="int.MaxValue"/>.</summary>
    [MethodImpl(Jit.Inline)]
    public static int NextTag(ReadOnlySpan<double> label, int tag)
    {
        for (var (at, bit) = Math.DivRem(tag, TagsPerNumber); at < label.Length; at++, bit = 0)
        {
            if ((long)label[at] >> bit is not 0 and var rest)
                return at * TagsPerNumber + bit + BitOperations.TrailingZeroCount(rest);
        }
        return int.MaxValue;
    }

    /// <summary>A label's outputs from <paramref name="first"/> on, as many as there is room for. A tag is 0 or 1.</summary>
    [MethodImpl(Jit.Hot)]
    public void Unpack(ReadOnlySpan<double> label, int first, Span<double> outputs)
    {
        if (!AreTags)
        {
            label.Slice(first, outputs.Length).CopyTo(outputs);
            return;
        }
        outputs.Clear();
        for (var tag = NextTag(label, first); tag < first + outputs.Length; tag = NextTag(label, tag + 1))
            outputs[tag - first] = 1;
    }
}
