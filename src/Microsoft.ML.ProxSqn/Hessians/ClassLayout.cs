using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The order of several outputs' coordinates in a matrix: those of common columns class by class, and then those of rare ones column by
/// column. Each class also has a block of its own, with its coordinates in the same order.
/// </summary>
internal sealed class ClassLayout
{
    [MethodImpl(Jit.Hot)]
    public ClassLayout(WorkingSet set, Projection projection)
    {
        (var classes, Form) = (set.Problem.Loss.Outputs, set.Problem.Loss.RowHessian);
        (Places, Slots, Classes, PlacesInClass) = (new int[set.Count], new int[set.Count], new int[set.Count], new int[set.Count]);
        (CommonStarts, RareStarts, Sizes) = (new int[classes + 1], new int[projection.Count + 1], new int[classes]);
        for (var i = 0; i < set.Count; i++)
        {
            if (projection.SlotOf[i] < projection.CommonCount)
                CommonStarts[set.Outputs[i] + 1]++;
            else
                RareStarts[projection.SlotOf[i] + 1]++;
        }
        for (var k = 0; k < classes; k++)
            CommonStarts[k + 1] += CommonStarts[k];
        RareStarts[0] = CommonStarts[^1];
        for (var slot = 0; slot < projection.Count; slot++)
            RareStarts[slot + 1] += RareStarts[slot];

        var (nextCommon, nextRare) = ((int[])CommonStarts.Clone(), CommonStarts[^1]);
        for (var i = 0; i < set.Count; i++)
        {
            var place = Places[i] = projection.SlotOf[i] < projection.CommonCount ? nextCommon[set.Outputs[i]]++ : nextRare++;
            (Slots[place], Classes[place]) = (projection.SlotOf[i], set.Outputs[i]);
        }
        for (var place = 0; place < set.Count; place++)
            PlacesInClass[place] = Sizes[Classes[place]]++;
    }

    public RowHessian Form { get; }

    /// <summary>The place of each of the set's coordinates.</summary>
    public int[] Places { get; }

    /// <summary>Each place's slot.</summary>
    public int[] Slots { get; }

    /// <summary>Each place's class.</summary>
    public int[] Classes { get; }

    /// <summary>Each place's place in its class's own block.</summary>
    public int[] PlacesInClass { get; }

    /// <summary>The first common place of each class, and then their number.</summary>
    public int[] CommonStarts { get; }

    /// <summary>The first place of each rare slot.</summary>
    public int[] RareStarts { get; }

    /// <summary>The number of each class's coordinates.</summary>
    public int[] Sizes { get; }

    public int CommonCount(int k) => CommonStarts[k + 1] - CommonStarts[k];
}
