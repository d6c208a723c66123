/* A server module with a JSON.MGET that routes as RedisJSON's does: it declares
 * only its first key. A document is a hash, and a path is one of its fields. */
#include <stddef.h>

typedef int (*Command)(void *ctx, void **args, int count);

static void (*describeModule)(void *ctx, const char *name, int version, int api);
static int (*createCommand)(void *ctx, const char *name, Command run, const char *flags, int first, int last, int step);
static void *(*openKey)(void *ctx, void *name, int mode);
static int (*keyType)(void *key);
static int (*hashGet)(void *key, int flags, ...);
static void (*autoMemory)(void *ctx);
static int (*wrongArity)(void *ctx);
static int (*replyArray)(void *ctx, long length);
static int (*replyString)(void *ctx, void *text);
static int (*replyNull)(void *ctx);

enum { forReading = 1, hashType = 3 };

static int getDocuments(void *ctx, void **args, int count) {
	if (count < 3) return wrongArity(ctx);
	autoMemory(ctx);
	replyArray(ctx, count - 2);
	for (int i = 1; i < count - 1; i++) {
		void *key = openKey(ctx, args[i], forReading), *value = NULL;
		if (keyType(key) == hashType) hashGet(key, 0, args[count - 1], &value, NULL);
		if (value) replyString(ctx, value);
		else replyNull(ctx);
	}
	return 0;
}

int RedisModule_OnLoad(void *ctx) {
	/* A context starts with the function that finds the others. */
	int (*find)(const char *name, void *into) = *(void **)ctx;
	return find("RedisModule_SetModuleAttribs", &describeModule) || find("RedisModule_CreateCommand", &createCommand) ||
	       find("RedisModule_OpenKey", &openKey) || find("RedisModule_KeyType", &keyType) ||
	       find("RedisModule_HashGet", &hashGet) || find("RedisModule_AutoMemory", &autoMemory) ||
	       find("RedisModule_WrongArity", &wrongArity) || find("RedisModule_ReplyWithArray", &replyArray) ||
	       find("RedisModule_ReplyWithString", &replyString) || find("RedisModule_ReplyWithNull", &replyNull) ||
	       (describeModule(ctx, "documents", 1, 1), createCommand(ctx, "json.mget", getDocuments, "readonly", 1, 1, 1));
}
