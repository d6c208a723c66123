package router

import "github.com/slotway/slotway/internal/resp"

// SetNoTouch carries out CLIENT NO-TOUCH, and returns its reply. A server that
// lacks the command, or denies it to the client, gives its own error.
func (j *Job) SetNoTouch(on bool) resp.Reply {
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	identity := j.pipeline.Identity()
	if on && !identity.NoTouch {
		master, err := j.router.anyMaster()
		if err != nil {
			return unavailable(err)
		}
		// Touching is on for this link already, so asking for it changes nothing.
		probe := j.exchange(j.pipeline.profile.Link(master, false), resp.Command("CLIENT", "NO-TOUCH", "OFF"))
		if !probe.wait(j.deadline) {
			return unavailable(probe.cause)
		}
		if probe.replies[0].IsError() {
			return probe.replies[0]
		}
	}
	identity.NoTouch = on
	j.SetIdentity(identity)
	return resp.OK
}
