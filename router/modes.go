package router

import (
	"github.com/slotway/slotway/backend"
	"github.com/slotway/slotway/internal/resp"
)

// SetNoTouch carries out CLIENT NO-TOUCH, and returns its reply. A server that
// lacks the command, or denies it to the client, gives its own error.
func (j *Job) SetNoTouch(on bool) resp.Reply {
	identity := j.pipeline.Identity()
	identity.NoTouch = on
	return j.switchMode(identity, on, "NO-TOUCH")
}

// SetImportSource is SetNoTouch for CLIENT IMPORT-SOURCE.
func (j *Job) SetImportSource(on bool) resp.Reply {
	identity := j.pipeline.Identity()
	identity.ImportSource = on
	return j.switchMode(identity, on, "IMPORT-SOURCE")
}

// switchMode has a node judge turning a mode on, over a link that has it on already.
func (j *Job) switchMode(identity backend.Identity, on bool, mode string) resp.Reply {
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	if on {
		profile := j.router.pool.Acquire(identity)
		defer profile.Release()
		replies, cause := j.askAnyMaster(profile, false, j.deadline, resp.Command("CLIENT", mode, "ON"))
		switch rejection := lastingRejection(cause); {
		case rejection != nil:
			return rejection
		case cause != nil:
			return unavailable(cause)
		case replies[0].IsError():
			return replies[0]
		}
	}
	j.SetIdentity(identity)
	return resp.OK
}
