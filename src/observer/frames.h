// The fields at each output time, in the result file and in the XDMF file that describes it to ParaView.
#pragma once

#include "observer/recording.h"

// XDMF has no mesh with more axes.
enum { HALEX_MOST_AXES_WITH_XDMF = 3 };

// Its context is a HalexRecording. It commits each frame, so it must follow all observers that add to one.
extern const HalexObserverType HalexObserverFrames;
