/* C++'s names, classes, references and templates. */
#include "common.h"

volatile int sink;

namespace gfx {
int frame = 11;
struct Color {
    unsigned char r, g, b;
};
namespace detail {
int depth = 24;
}
}

namespace snd {
int frame = 22;
}

namespace {
int hidden = 33;
}

enum class Mode : unsigned char { Menu, Play = 200 };
enum Layer : unsigned { Back = 1, Middle = 2, Front = 4 };

struct Entity {
    int id = 7;
    static int alive;
    static constexpr int most = 64;
    virtual int update(int elapsed) { return elapsed + id; /* ENTITY_UPDATE */ }
};
int Entity::alive = 3;

struct Tagged {
    int tag = 9;
    virtual int label() const { return tag; }
};

int health = 999;

class Player : public Entity, public Tagged {
    int health = 100;

public:
    gfx::Color color{ 1, 2, 3 };
    Mode mode = Mode::Play;
    int update(int elapsed) override;
    int label() const override;
    NOINLINE int operator+(int more) const { return health + more; /* OPERATOR */ }
};

struct Shared {
    int shared = 5;
};
struct Left : virtual Shared {
    int left = 6;
};
struct Right : virtual Shared {
    int right = 7;
};
struct Diamond : Left, Right {
    int own = 8;
    NOINLINE int sum() { return shared + left + right + own; /* DIAMOND */ }
};

template <class T, int N> struct Stack {
    T items[N] = {};
    int used = 0;
    NOINLINE void push(T item)
    {
        items[used++] = item; /* PUSH */
    }
};

struct Guard {
    int &target;
    NOINLINE explicit Guard(int &counter) : target(counter)
    {
        target++; /* CONSTRUCTOR */
    }
    NOINLINE ~Guard()
    {
        target--; /* DESTRUCTOR */
    }
};

template <class T> NOINLINE T biggest(T a, T b)
{
    sink = 1; /* TEMPLATE */
    return a > b ? a : b;
}

NOINLINE int overloaded(int number)
{
    return number + sink; /* OVERLOAD_INT */
}

NOINLINE int overloaded(const char *text)
{
    return text[0] + sink; /* OVERLOAD_TEXT */
}

namespace snd {
NOINLINE int mix(const int &volume, gfx::Color &color, int &&spare)
{
    using namespace gfx::detail;
    sink = frame + volume + depth; /* MIX */
    return frame + color.g + spare;
}
}

NOINLINE int Player::update(int elapsed)
{
    health -= elapsed; /* UPDATE */
    sink = clamp(health, 90);
    return health + hidden++;
}

NOINLINE int Player::label() const
{
    return tag + id; /* LABEL */
}

NOINLINE int visit(Entity &entity, const Tagged *tagged)
{
    int result = entity.update(5); /* VISIT */
    return result + tagged->label();
}

constinit Player player;
constinit Entity plain;
Entity *current = &player;
Tagged *tagged = &player;
Layer layers = Layer(Back | Front);
int Entity::*field = &Entity::id;

extern "C" int main()
{
    for (int i = 0; i < 3; i++) { /* LOOP */
        Guard guard(Entity::alive);
        sink = visit(*current, tagged) + visit(plain, tagged);
        sink = biggest<short>(1, 2); /* CALL_TEMPLATE */
        sink = biggest<int>(30, 40);
        sink = overloaded(4) + overloaded("text") + (player + 2);
        Stack<short, 3> stack;
        stack.push(12);
        Diamond diamond;
        int volume = diamond.sum();
        auto add = [&volume, i](int more) NOINLINE {
            return volume + i + more; /* LAMBDA */
        };
        sink = snd::mix(volume, player.color, add(2)) + gfx::frame + health;
    }
    for (;;)
        sink = sink + 1; /* END */
}
