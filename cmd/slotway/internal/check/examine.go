package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/slotway/slotway/internal/clusternodes"
	"github.com/slotway/slotway/internal/control"
	"github.com/slotway/slotway/internal/infotext"
	"github.com/slotway/slotway/topology"
)

// origin is where an address came from, which decides the fix if it is dead.
type origin uint8

const (
	seed origin = iota
	announced
)

// examination is what one address showed.
type examination struct {
	problems  []problem
	id        string // of the node that answered, if it told
	hasMap    bool
	slots     string // its CLUSTER SLOTS, printed
	roundTrip time.Duration
}

// right is a command that the proxy's own user runs, and the ACL rule for it.
type right struct{ command, rule, without string }

var (
	slotsRight       = right{"CLUSTER SLOTS", "+cluster|slots", "the proxy cannot discover the cluster"}
	nodesRight       = right{"CLUSTER NODES", "+cluster|nodes", "failed nodes and stale views are harder to tell"}
	clusterInfoRight = right{"CLUSTER INFO", "+cluster|info", "stale views are harder to tell"}
	infoRight        = right{"INFO", "+info", "no replica is known to be fit for reads"}
	commandRight     = right{"COMMAND", "+command", "module commands and newer ones are not routed"}

	rights = []right{slotsRight, nodesRight, clusterInfoRight, infoRight, commandRight}
)

func (c checker) examineMember(ctx context.Context, node topology.Node) examination {
	switch {
	case node.Failed:
		return examination{problems: []problem{{
			"The cluster has marked the node as failed.",
			"Restart it or, if it is gone for good, run CLUSTER FORGET with its ID on every node.",
		}}}
	case node.Addr == "":
		return examination{problems: []problem{{
			"The node announces no usable address.",
			"Set cluster-announce-ip or cluster-announce-hostname on it, and a port for this transport.",
		}}}
	}
	exam := c.examine(ctx, node.Addr, announced)
	if exam.id != "" && exam.id != node.ID {
		exam.problems = append(exam.problems, problem{
			"Another node answers at the announced address.",
			"Give each node its own entry in backend.address_map, or correct what the node announces.",
		})
	}
	return exam
}

// examine runs every command that the proxy's own user needs.
func (c checker) examine(ctx context.Context, addr string, from origin) (exam examination) {
	askCtx, cancel := context.WithTimeout(ctx, c.settings.Backend.ConnectTimeout+c.settings.Timeout)
	defer cancel()
	client := c.access.Open(askCtx, addr)
	defer client.Close()

	replies := make(map[right]*redis.Cmd)
	for _, right := range rights {
		var args []any
		for word := range strings.FieldsSeq(right.command) {
			args = append(args, word)
		}
		sent := time.Now()
		replies[right] = client.Do(askCtx, args...)
		if right == clusterInfoRight {
			exam.roundTrip = time.Since(sent) // a short reply on an open connection
		}
		if err := replies[right].Err(); err != nil {
			if control.CauseOf(err) != control.Denied {
				return examination{problems: []problem{c.diagnose(ctx, addr, from, cmp.Or(askCtx.Err(), err))}}
			}
			exam.problems = append(exam.problems, c.missing(right))
		}
	}
	text := func(r right) string {
		text, _ := replies[r].Text()
		return text
	}
	exam.id = clusternodes.Myself(text(nodesRight)).ID
	ranges, err := replies[slotsRight].Slice()
	exam.slots = fmt.Sprint(ranges)
	if exam.hasMap = len(ranges) > 0; err == nil && !exam.hasMap {
		exam.problems = append(exam.problems, problem{
			"The node knows of no assigned slot: it was reset, or its cluster is not formed yet.",
			"Form the cluster with redis-cli --cluster create, or join the node with --cluster add-node.",
		})
	} else {
		exam.problems = slices.Concat(exam.problems, ailments(infotext.Fields(text(clusterInfoRight)+"\n"+text(infoRight))))
	}
	return exam
}

func (c checker) missing(r right) problem {
	user := cmp.Or(c.settings.Backend.Username, "default")
	return problem{
		"User " + user + " may not run " + r.command + ", so " + r.without + ".",
		"On each node, run ACL SETUSER " + user + " " + r.rule + ", and see that the command is not renamed.",
	}
}

// ailments reads the fields of CLUSTER INFO and INFO.
func ailments(fields map[string]string) (problems []problem) {
	if fields["cluster_state"] == "fail" {
		problems = append(problems, problem{
			"The node says that the cluster is down.",
			"See that every slot has a working master, and that the nodes reach each other's cluster bus ports.",
		})
	}
	if fields["master_link_status"] == "down" {
		problems = append(problems, problem{
			"The replica's link to its master is down.",
			"Wait if it is still syncing; otherwise see its log, masteruser, masterauth and tls-replication.",
		})
	}
	return problems
}

// diagnose explains why a command failed, when rights are not the reason.
func (c checker) diagnose(ctx context.Context, addr string, from origin, err error) problem {
	reply, replied := errors.AsType[redis.Error](err)
	if !replied {
		return c.diagnoseLink(ctx, addr, from, err)
	}
	switch cause := control.CauseOf(err); {
	case cause == control.NotCluster:
		return problem{
			"The server is not a cluster node.",
			"Point seeds at servers that run with cluster-enabled yes. A standalone server needs no proxy.",
		}
	case cause == control.BadCredentials && c.access.Username == "" && c.access.Password == "":
		return problem{"The node requires a password.", "Set backend.password or backend.password_file, and backend.username for an ACL user."}
	case cause == control.BadCredentials:
		return problem{
			"The node refused the credentials.",
			"Correct backend.username and backend.password, and see that the user exists and is enabled on every node.",
		}
	case redis.HasErrorPrefix(err, "DENIED"):
		return problem{"The node is in protected mode.", "Give its default user a password, or set protected-mode no."}
	case redis.IsLoadingError(err):
		return problem{"The node is still loading its data.", "Wait, and check again."}
	}
	return problem{"The node answered: " + reply.Error(), "See the node's log."}
}
